"""What other folders may use of `analysis`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.analysis._bounds import Bounds
    from jaxchatter.analysis._effects import is_table
    from jaxchatter.analysis._hard_turning import AMPLITUDE, limit_along
    from jaxchatter.analysis._line import run_around
    from jaxchatter.analysis._lobe_tops import lobe_tops
    from jaxchatter.analysis._removal import LOADS
    from jaxchatter.analysis._settings import condition_dims
    from jaxchatter.analysis._source import MEASURES, PERCENTILE, RISK, SAMPLE, SPEED, find_name, opened
    from jaxchatter.analysis._spindle import spindle_ceilings
    from jaxchatter.analysis._stored import held_tables
    from jaxchatter.analysis._uncertainty import PERCENTILES
    from jaxchatter.analysis._unknowns import DRIFT
else:
    __getattr__ = on_first_use(__name__)
