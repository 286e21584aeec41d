"""The one way in which a nonlinear model is fitted. It knows nothing of what was measured.

A `Problem` is a `Space` of parameters, a function from many points of it to their residuals, and a likelihood. `search`
finds its optima from many starts, `sample` draws its posterior, and `intervals` sums that up. For dozens of
parameters, `refits` gives the samples. All of them ask for the residuals of many points at once, so that the
function can hand whole batches to the executor.
"""

from jaxchatter.identify.engine._intervals import Intervals, intervals
from jaxchatter.identify.engine._mixture import Mixture
from jaxchatter.identify.engine._posterior import Posterior, sample
from jaxchatter.identify.engine._problem import LeastSquares, Problem, Solved
from jaxchatter.identify.engine._sampler import Convergence, Sampler
from jaxchatter.identify.engine._search import SHARP, refits, search
from jaxchatter.identify.engine._space import FreeParameter, Range, Space, free_coordinates, prior_laws
from jaxchatter.identify.engine._surface import Surface
