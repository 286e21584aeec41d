"""Milling, and turning at a varying speed, from the transition matrix over the principal period."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.physics.spindle import peak_acceleration
from jaxchatter.solvers import periodic
from jaxchatter.solvers.periodic import Instability, Resolution
from jaxchatter.solvers.periodic._probe import TOLERANCE
from jaxchatter.solvers.periodic._resolution import Needs, covering, refinements, with_room
from jaxchatter.solvers.status import Status
from jaxchatter.study import _periodic
from jaxchatter.study._description import Description
from jaxchatter.study._milling import spindle_variation
from jaxchatter.study._outputs import Output, choose_outputs
from jaxchatter.study._periodic import Along, limit_ends, system_is_valid, system_of
from jaxchatter.study._plan import Plan, Solver
from jaxchatter.study._turning import RPM
from jaxchatter.study._values import Values

_AT_POINT = {"spectral_radius", "growth_rate", "stable"}
_OF_CHATTER = {"chatter_frequency", "instability"}  # at the limit, where there is one
_OFFERED = ("limit", *sorted(_AT_POINT), *sorted(_OF_CHATTER), "peak_acceleration")
_VARIABLES = {
    "instability": Output("1", "instability", "int8", tuple((int(kind), kind.name.lower()) for kind in Instability))
}
# Elements crossed in a whole sweep, above which a pass for the easier points repays its compilation.
_MUCH_WORK = 3e6


def plan(description: Description) -> Plan:
    description.refuse("nonlinear.amplitude", "Milling and a varying speed are solved for small vibrations.")
    _periodic.check_limit(description)
    default: tuple[str, ...] = ("spectral_radius", "stable")
    if description.limit is not None:
        default = ("limit",) if description.operation == "milling" else ("limit", "chatter_frequency")
    outputs = choose_outputs(description, _OFFERED, default)
    tolerance = description.solve.tolerance or TOLERANCE
    solver = _Periodic(outputs, description.limit is not None, tolerance, Resolution(1))
    blocks = _periodic.principal_blocks(description)

    points = _periodic.grid_sample(description)
    needs = solver.needs(description, points)
    _refuse_too_large(description, needs, tolerance)
    whole = covering(needs, tolerance, blocks=blocks)
    ladder = [whole, *refinements(whole, int(needs.element.max()))]
    size = math.prod(dimension.size for dimension in description.dimensions)
    if size * whole.elements * blocks * (12 if solver.searches else 1) > _MUCH_WORK:
        easy = covering(needs, tolerance, share=0.7, blocks=blocks)
        ladder[:0] = [easy] * (1.7 * easy.elements <= whole.elements)
    passes = [solver.at(resolution) for resolution in ladder]

    # One point cannot be handed on to another pass, so it gets more from the start.
    if description.free:
        needs = solver.needs(description, _periodic.with_free_terms(description, points))
    roomy = with_room(covering(needs, tolerance, blocks=blocks))
    refine = partial(_refine, description, solver)
    return Plan(solver.at(roomy), outputs, tuple(passes), batch=16, variables=_VARIABLES, refine=refine)


def _refuse_too_large(description: Description, needs: Needs, tolerance: float) -> None:
    if needs.valid.any() and not needs.workable(tolerance).any():
        cycles = np.min((needs.cycles * np.maximum(needs.blocks, 1))[needs.valid])
        simpler = ", choose a simpler fraction for RVF" if description.has(_periodic.RVA) else ""
        raise InputError(
            f"spindle.speed: the principal period holds {cycles:,.0f} cycles of the highest mode or more, too many to "
            f"fit in memory. Raise the speed{simpler}, or leave out the highest modes."
        )


def _refine(description: Description, solver: "_Periodic", points: Mapping[str, np.ndarray]) -> Iterator[Solver]:
    """For points that the study's own ranges did not prepare for."""
    needs = solver.needs(description, {path: np.resize(each, _periodic.SAMPLE) for path, each in points.items()})
    if needs.workable(solver.tolerance).any():
        first = with_room(covering(needs, solver.tolerance))
        yield from map(solver.at, [first, *refinements(first, int(needs.element.max()))])


@dataclass(frozen=True)
class _Periodic:
    outputs: tuple[str, ...]
    has_limit: bool
    tolerance: float
    resolution: Resolution

    @property
    def searches(self) -> bool:
        return self.has_limit and bool({"limit", *_OF_CHATTER} & set(self.outputs))

    @property
    def judges_point(self) -> bool:
        return not self.searches or bool(_AT_POINT & set(self.outputs))

    def needs(self, description: Description, points: Mapping[str, np.ndarray]) -> Needs:
        if self.judges_point and description.limit is not None and not description.has_value(description.limit):
            raise InputError(f'solve.outputs: add "limit", or give {description.limit} a value.')
        return _periodic.sampled_needs(description, points, self.judges_point, self.searches)

    def at(self, resolution: Resolution) -> "_Periodic":
        unused = "chatter_frequency" not in self.outputs
        return replace(self, resolution=replace(resolution, cycles=0) if unused else resolution)

    def __call__(self, values: Values) -> dict[str, Any]:
        setup, frequency = values.setup, "chatter_frequency" in self.outputs
        options: dict[str, Any] = {"tolerance": self.tolerance, "dtype": setup.precision}
        results: dict[str, Any] = {"status": Status.TRUSTED}
        chatter: periodic.Stability | periodic.Limit
        if self.judges_point:
            chatter = periodic.stability(
                system_of(values), self.resolution, frequency=frequency and not self.searches, **options
            )
            results = {name: getattr(chatter, name) for name in _AT_POINT}
            results["status"] = jnp.where(system_is_valid(values), chatter.status, Status.OUTSIDE_MODEL)
        if self.searches:
            options |= {"valid": Along(setup, system_is_valid), "frequency": frequency}
            chatter = periodic.parameter_limit(
                Along(setup), *limit_ends(values), dict(values), self.resolution, **options
            )
            results |= {"limit": chatter.value, "status": jnp.maximum(results["status"], chatter.status)}
            if setup.limit not in values:
                values = values.replace({str(setup.limit): chatter.value})
        if chatter.omega is not None:
            results["chatter_frequency"] = chatter.omega / (2 * jnp.pi)
        return results | {"instability": chatter.instability, "peak_acceleration": _acceleration(values)}


def _acceleration(values: Values) -> Any:
    variation = spindle_variation(values)
    return 0.0 if variation is None else peak_acceleration(variation, values["spindle.speed"] * RPM) / RPM
