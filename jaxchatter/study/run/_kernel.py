"""A description and its method's plan, as functions that JAX and the sweep engine can run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxchatter._errors import InputError
from jaxchatter.physics._complex import select
from jaxchatter.solvers._implicit import differentiable
from jaxchatter.solvers._retry import retried, unsolved
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import dataset_name
from jaxchatter.study.lobes._lobe_spacing import with_lobes
from jaxchatter.study.methods import default_method
from jaxchatter.study.model._bar_survey import solved_geometries
from jaxchatter.study.model._values import RANGE_END, RANGE_START
from jaxchatter.study.review._deflection import has_deflection
from jaxchatter.study.review._diagnosis import Diagnosis
from jaxchatter.study.review._review import Review
from jaxchatter.study.run._axis import axis_of, path_attrs
from jaxchatter.study.run._cutters import plan_for_cutters
from jaxchatter.study.run._evaluate import evaluated
from jaxchatter.study.run._outputs import OUTPUTS, differentiated
from jaxchatter.study.run._plan import Solver
from jaxchatter.study.run._point import Point, PointFunction, derivative_name, elasticity_name
from jaxchatter.sweep import Sweep, Variable
from jaxchatter.sweep._cache import enable_cache
from jaxchatter.sweep._compile import Use
from jaxchatter.sweep._executor import as_arrays

_CALLS = 100  # that a caller of `evaluate` is taken to make, in judging whether the optimiser is worth its time


class Kernel:
    """Making one checks the study against its method. Nothing is traced or compiled until it runs."""

    def __init__(self, description: Description) -> None:
        enable_cache()
        solve = description.solve
        self.shown = tuple(path for path in description.derived if path in (solve.outputs or ()))
        others = solve.model_copy(update={"outputs": [x for x in solve.outputs or () if x not in self.shown] or None})
        description = replace(description, tables={**description.tables, "solve": others})
        method = solve.method or default_method(description)
        description, self.plan = plan_for_cutters(description)
        self.description = description = replace(description, tables={**description.tables, "solve": solve})
        if {*self.shown} & {*description.setup.coupled} and "limit" not in self.plan.outputs:
            raise InputError(
                f'solve.outputs: what changes with {description.limit} is given at the limit. Add "limit".'
            )
        self.sensitivity = tuple(dict.fromkeys(description.solve.sensitivity))
        self.differentiated = tuple(differentiated(description, self.plan.outputs)) if self.sensitivity else ()
        ends = dict(zip((RANGE_START, RANGE_END), description.limit_range or (), strict=False))
        self.constants = {**description.constants, **ends, **self.plan.constants}
        outputs = {name: self._output(name) for name in self.plan.outputs}
        slopes = [slope for name in self.differentiated for slope in self._slopes(outputs[name])]
        shown = [Variable(dataset_name(path), solve.precision, path_attrs(description, path)) for path in self.shown]
        self.variables = [*outputs.values(), *slopes, *shown, self._output("status")]
        self.review = Review(Diagnosis(description.setup, self.constants), method, has_deflection(description))

    def evaluate(self, point: Point) -> dict[str, Array]:
        constants = as_arrays({path: value for path, value in self.constants.items() if path not in point})
        point = {path: _as_array(value) for path, value in point.items()}
        if self.plan.derivatives is not None:
            point = differentiable(point, self.plan.derivatives)

        size = math.prod(np.broadcast_shapes(*(value.shape for value in point.values())))

        def solve(solver: Solver) -> dict[str, Array]:
            function = self._function(solver, few=min(self.plan.few, default=0) // _CALLS)
            return evaluated(function, Use.of(function, size), constants, point)

        results = solve(self.plan.function)
        if self.plan.refine is None or (left := unsolved(results)) is None:
            return results
        try:
            hard = {path: np.broadcast_to(x, left.shape)[left] for path, x in jax.lax.stop_gradient(point).items()}
        except jax.errors.TracerArrayConversionError:
            return results
        finer = self.plan.refine(hard)
        return retried(results, finer, lambda solver, left, old: select(jnp.asarray(left), solve(solver), old))

    def sweep(
        self, attrs: Mapping[str, Any], fingerprint: str, grid: Description | None = None, *, once: bool = False
    ) -> Sweep:
        """`grid` has other values along the same dimensions. A sweep that is run just `once` may skip the optimiser."""
        grid, plan = grid or self.description, self.plan
        hints = chain(plan.seconds, repeat(0.0)), chain(plan.few if once else (), repeat(0))
        return Sweep(
            self._function(self.plan.function),
            [with_lobes(axis_of(grid, dimension), self.description, self.constants) for dimension in grid.dimensions],
            self.variables,
            constants=self.constants | solved_geometries(self.description),
            attrs=attrs,
            passes=tuple(map(self._function, plan.passes, *hints)),
            shared=self._shared(),
            batch=self.plan.batch,
            fingerprint=fingerprint,
            review=self.review,
        )

    def _shared(self) -> str | None:
        """Work that is shared along a derived parameter is shared along the longest axis that it follows."""
        if self.plan.shared is None:
            return None
        swept, sources = self.description.swept, self.description.sources(self.plan.shared)
        return max((path for path in swept if path in sources), key=lambda path: len(swept[path]), default=None)

    def _function(self, solver: Solver, seconds: float = 0.0, few: int = 0) -> PointFunction:
        dtypes = tuple((variable.name, np.dtype(variable.dtype).name) for variable in self.variables)
        setup = self.description.setup
        return PointFunction(setup, solver, dtypes, self.differentiated, self.sensitivity, seconds, self.shown, few)

    def _output(self, name: str) -> Variable:
        output, description = {**OUTPUTS, **self.plan.variables}[name], self.description
        dtype = np.dtype(description.solve.precision if output.dtype == "float" else output.dtype)
        attrs: dict[str, Any] = {"units": output.unit, "long_name": output.long_name}
        if output.unit is None and description.limit is not None:
            attrs = path_attrs(description, description.limit)
            attrs["long_name"] = f"{output.long_name} {attrs['long_name']}"
            if description.limit_range:
                attrs["limit_range"] = list(description.limit_range)
        if output.flags:
            codes, meanings = zip(*output.flags, strict=True)
            attrs |= {"flag_values": np.array(codes, dtype), "flag_meanings": " ".join(meanings)}
        return Variable(name, dtype, attrs)

    def _slopes(self, of: Variable) -> list[Variable]:
        slopes = []
        for path in self.sensitivity:
            parameter = self.description.parameters[path]
            between = f"of {of.attrs['long_name']} with respect to {parameter.long_name}"
            attrs = {"derivative_of": of.name, "with_respect_to": path}
            derivative = {"units": _quotient(of.attrs["units"], parameter.unit), "long_name": f"derivative {between}"}
            slopes.append(Variable(derivative_name(of.name, path), of.dtype, derivative | attrs))
            if self.description.solve.elasticity:
                elasticity = {"units": "1", "long_name": f"elasticity {between}"}
                slopes.append(Variable(elasticity_name(of.name, path), of.dtype, elasticity | attrs))
        return slopes


def _as_array(value: Any) -> Any:
    """Numbers stay on the host until the call: placing each by itself takes longer than most points do to solve."""
    return np.asarray(value, float) if isinstance(value, int | float | np.ndarray) else jnp.asarray(value, float)


def _quotient(above: str, below: str) -> str:
    if below == "1":
        return above
    return "/".join(f"({unit})" if "/" in unit else unit for unit in (above, below))
