"""What is done for every method around its own function: bounds, the correction, derivatives and flags."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._parameter import dataset_name
from jaxchatter.study.file.tables.milling import FLUTES
from jaxchatter.study.model._bar import with_solved_bar
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Setup, Values
from jaxchatter.study.run._plan import Solver, Wrapper

Point = Mapping[str, Any]


def derivative_name(output: str, path: str) -> str:
    return f"d_{output}_d_{dataset_name(path)}"


def elasticity_name(output: str, path: str) -> str:
    return f"elasticity_{output}_{dataset_name(path)}"


def correction_factor(values: Values) -> Array:
    form = jnp.sin if values.setup.option("correction.form") == "sin" else jnp.cos
    phase = values["correction.speed"] / values["spindle.speed"]
    return values["correction.gain"] * form(phase) + values["correction.offset"]


@dataclass(frozen=True)
class PointFunction(Wrapper):
    """From a point's values to the dataset's variables, which `dtypes` lists."""

    setup: Setup
    solver: Solver
    dtypes: tuple[tuple[str, str], ...]
    differentiated: tuple[str, ...] = ()
    sensitivity: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)  # the plan's forecast, which shapes no code
    shown: tuple[str, ...] = ()  # derived parameters among the outputs
    few: int = field(default=0, compare=False)  # points, which are solved sooner without the optimiser

    def __call__(self, point: Point) -> dict[str, Array]:
        results = self._with_derivatives(point) if self.sensitivity else self._corrected(point)
        status = results["status"]
        for path, parameter in self.setup.parameters:
            if path in point:
                status = jnp.where(parameter.allows(point[path]), status, Status.OUTSIDE_MODEL)
        values = Values(self.setup, point)
        for path, _ in self.setup.derived:
            if path not in self.setup.coupled:  # a search checks those wherever it goes
                status = jnp.where(self.setup.parameter[path].allows(values[path]), status, Status.OUTSIDE_MODEL)
        if self.shown:
            finite = jnp.isfinite(results.get("limit", jnp.nan))
            values = values.replace({str(self.setup.limit): jnp.where(finite, results.get("limit", 1), 1)})
            for path in self.shown:
                results[dataset_name(path)] = jnp.where(
                    finite | (path not in self.setup.coupled), values[path], jnp.nan
                )
        status = stored(jnp.asarray(status, jnp.float32))
        flagged = {"f": jnp.nan, "b": False, "i": -1}
        masked = {
            name: jnp.where(status == Status.TRUSTED, results[name], flagged[jnp.dtype(dtype).kind]).astype(dtype)
            for name, dtype in self.dtypes
        }
        return masked | {"status": jnp.asarray(status, jnp.int8)}

    def _corrected(self, point: Point) -> dict[str, Array]:
        values = with_solved_bar(Values(self.setup, point))
        if self.setup.limit == "cut.depth" and FLUTES in values:
            values = values.replace({RANGE_END: jnp.minimum(values.get(RANGE_END, jnp.inf), values[FLUTES])})
        if "correction" not in self.setup.tables:
            return dict(self.solver(values))
        factor = correction_factor(values)
        positive = factor > 0
        factor = jnp.where(positive, factor, 1)
        # The cut is judged in the corrected scale too, so that `stable` and `limit` tell one story.
        scaled = {
            key: values[key] / factor for key in (self.setup.limit, RANGE_START, RANGE_END) if key and key in values
        }
        results = dict(self.solver(values.replace(scaled)))
        for name in results.keys() & {"limit", "limit_floor"}:
            finite = jnp.isfinite(results[name])
            results[name] = jnp.where(finite, jnp.where(finite, results[name], 0) * factor, results[name])
        # A limit beyond the model's edge, which is not known, may be scaled down to within it.
        known = positive & ((results["status"] != Status.STABLE_TO_MODEL_EDGE) | (factor >= 1))
        return results | {"status": jnp.where(known, results["status"], Status.OUTSIDE_MODEL)}

    def _with_derivatives(self, point: Point) -> dict[str, Array]:
        def solve(chosen: Point) -> tuple[dict[str, Array], dict[str, Array]]:
            results = self._corrected({**point, **chosen})
            return {name: results[name] for name in self.differentiated}, results

        chosen = {path: point[path] for path in self.sensitivity}
        if self.forward_mode:
            jacobian, results = jax.jacfwd(solve, has_aux=True)(chosen)
        else:
            jacobian, results = backward_slopes(solve, chosen)
        for name, slopes in jacobian.items():
            value = results[name]
            for path, slope in slopes.items():
                slope = jnp.where(jnp.isinf(value), 0, slope)
                results[derivative_name(name, path)] = slope
                results[elasticity_name(name, path)] = slope * point[path] / value
        return results


def backward_slopes(solve: Callable[[Point], tuple[Point, Any]], point: Point) -> tuple[dict[str, Point], Any]:
    """The derivatives of the first result of `solve`, by output and by path, and its second result.

    One backward pass, through an output's own terms alone, gives its derivatives in every parameter.
    """
    targets, linear, results = jax.linearize(solve, point, has_aux=True)
    slopes = {
        name: jax.linear_transpose(lambda change, name=name: linear(change)[name], point)(jnp.ones_like(x))[0]
        for name, x in targets.items()
    }
    return slopes, results


def guard_gradients(function: PointFunction) -> Callable[[Point, Point], dict[str, Array]]:
    """Give flagged points and infinite values a derivative of zero, whatever went on inside.

    Reverse mode multiplies a zero cotangent by the partial derivatives, so one NaN among them would spoil a loss that
    does not even use that point. A select on each side of the linear map drops it.

    The result takes the constants and the point. A custom rule may not close over either, as they may be traced.
    """

    def solve(constants: Point, point: Point) -> dict[str, Array]:
        return function({**constants, **point})

    guarded = jax.custom_jvp(solve)

    @guarded.defjvp
    def _(primals: tuple[Point, Point], tangents: tuple[Point, Point]) -> tuple[dict[str, Array], dict[str, Array]]:
        results, linear = jax.linearize(partial(solve, primals[0]), primals[1])
        real = [name for name, value in results.items() if jnp.issubdtype(value.dtype, jnp.floating)]
        finite = {name: jnp.isfinite(results[name]) for name in real}
        useful = jnp.any(jnp.array([False, *finite.values()]))
        slopes = linear(jax.tree.map(lambda tangent: jnp.where(useful, tangent, 0), tangents[1]))
        return results, slopes | {name: jnp.where(finite[name], slopes[name], 0) for name in real}

    return guarded
