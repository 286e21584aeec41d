"""What other folders may use of `solvers`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.solvers._fusion import stored
    from jaxchatter.solvers._implicit import differentiable
    from jaxchatter.solvers._lone_mode import milling_drive, turning_drive
    from jaxchatter.solvers._retry import retried, unsolved
    from jaxchatter.solvers.periodic._limit import Problem, checked_limit
    from jaxchatter.solvers.periodic._resolution import Needs, along_range, for_all, ladder, needs_of
    from jaxchatter.solvers.periodic._scheme import TOLERANCE, Scheme
    from jaxchatter.solvers.periodic._series import Expansion, series_stability
    from jaxchatter.solvers.periodic._series_limit import choose_expansion, series_limit
    from jaxchatter.solvers.periodic._spindle import is_whole
    from jaxchatter.solvers.periodic._stability import checked_stability
    from jaxchatter.solvers.periodic._systems import System, as_arrays
    from jaxchatter.solvers.simulation._mesh import MAX_HISTORY, STEPS_PER_CYCLE, MeshNeeds, covering, needs
else:
    __getattr__ = on_first_use(__name__)
