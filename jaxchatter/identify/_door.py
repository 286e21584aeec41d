"""What other folders may use of `identify`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.identify._draft import Draft, Source
    from jaxchatter.identify.cuts._belief import chances, from_priors
    from jaxchatter.identify.cuts._solution import Solution
    from jaxchatter.identify.forces._regression import KIENZLE
    from jaxchatter.identify.tool._fit import ToolFit
else:
    __getattr__ = on_first_use(__name__)
