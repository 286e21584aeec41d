"""At every point, a check that no mode of the bar that was left out could have chattered first."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.solvers.periodic import Instability
from jaxchatter.solvers.status import Status
from jaxchatter.study._bar import highest_needed, moves_bar, passing_period, solved_bar, with_solved_bar
from jaxchatter.study._bar_survey import COUNTS, drive_of, with_bar_modes
from jaxchatter.study._description import Description
from jaxchatter.study._edge import model_edge, search_ends
from jaxchatter.study._plan import Plan, Solver
from jaxchatter.study._values import RANGE_END, RANGE_START, Setup, Values

_SAFETY = 1.1  # for what the other modes do to a mode's own limit
_GAINS = ("cut.width", "force.coefficient")
_ENDLESS_GAIN = 1e15
_SHARES = np.linspace(0.25, 1, 4)  # of the way to a limit that changes the tool


def plan_with_bar_modes(description: Description, plan_of: Callable[[Description], Plan]) -> tuple[Description, Plan]:
    """The description with the modes that its bar needs, and a plan that checks each point for those left out."""
    description = with_bar_modes(description)
    if not description.setup.bar_modes.automatic:
        return description, plan_of(description)

    def checked(description: Description) -> Plan:
        plan, setup = plan_of(description), description.setup

        def refine(points: Mapping[str, Any]) -> Iterator[Solver]:
            more = with_bar_modes(description, points)
            if more.setup.bar_modes.kept > setup.bar_modes.kept:
                larger = checked(more)
                yield larger.function
                yield from larger.refine(points) if larger.refine else ()
            else:
                yield from (_Checked(setup, solver) for solver in (plan.refine(points) if plan.refine else ()))

        passes = tuple(_Checked(setup, solver) for solver in plan.passes)
        return replace(plan, function=_Checked(setup, plan.function), passes=passes, refine=refine)

    return description, checked(description)


def _risk(values: Values) -> tuple[Array, Array, Array]:
    """How near the modes that are left out come to chatter, which is possible from 1, and the nearest one's ω.

    Then whether the speed calls for more modes than there is room for.
    """
    spectrum, _, left_out = solved_bar(values)
    omega = spectrum.modes.omega
    risks = jnp.where(left_out, _SAFETY * drive_of(values, omega) * spectrum.peaks, 0)
    too_few = highest_needed(values, spectrum) > omega[spectrum.compiled].max()
    return risks.max(), omega[jnp.argmax(risks)], too_few & (values.setup.bar_modes.kept < COUNTS[-1])


@dataclass(frozen=True)
class _Checked:
    """A point that fails is NOT_CONVERGED if more modes would mend it. Otherwise it is at the tip of a pocket that is
    taller than the rule for the modes foresees. There a depth in milling is cut back to what is sure to be stable, and
    any other answer is OUTSIDE_MODEL.
    """

    setup: Setup
    solver: Solver

    @property
    def many_loops(self) -> bool:
        return getattr(self.solver, "many_loops", False)

    @property
    def forward_mode(self) -> bool:
        return getattr(self.solver, "forward_mode", False)

    def __call__(self, values: Values) -> dict[str, Any]:
        values = with_solved_bar(Values(self.setup, values))
        results = dict(self.solver(values))
        fixed, found = Values(self.setup, lax.stop_gradient(dict(values))), lax.stop_gradient(results)
        checks, solved = [], self.setup.limit
        if (solved is None or solved in values) and (stable := _is_stable(found)) is not None:
            risk, _, too_few = _risk(fixed)
            checks.append((stable & ~(risk < 1), too_few))
        if "limit" in found and self._is_milling_depth:
            results, fails, too_few = _cut_back(values, results)
            checks.append((fails, too_few))
        elif name := next((name for name in ("limit", "limit_floor") if solved and name in found), None):
            checks.append(_along_search(fixed, found[name], found["status"]))
        if "critical_chip_width" in found and "limit" not in found:
            checks.append((_risk(fixed.replace({"cut.width": 1.0}))[2],) * 2)
        for fails, too_few in checks:
            claimed = (results["status"] == Status.TRUSTED) | (results["status"] == Status.STABLE_TO_MODEL_EDGE)
            flag = jnp.where(too_few, Status.NOT_CONVERGED, Status.OUTSIDE_MODEL)
            results["status"] = jnp.where(claimed & fails, flag, results["status"])
        return results

    @property
    def _is_milling_depth(self) -> bool:
        return (self.setup.operation, self.setup.limit) == ("milling", "cut.depth") and not self.setup.coupled


def _is_stable(results: Mapping[str, Any]) -> Array | None:
    """None if the point itself was not judged."""
    return results.get("stable", results["growth_rate"] < 0 if "growth_rate" in results else None)


def _reach(values: Values, limit: Array, status: Array, end: Any) -> Array:
    """How far along its search a point claims to be stable."""
    reach = jnp.where(jnp.isfinite(limit), limit, end)
    if values.setup.limit in _GAINS and not values.setup.coupled:
        return reach
    return jnp.where(status == Status.STABLE_TO_MODEL_EDGE, model_edge(values)[0], reach)


def _along_search(values: Values, limit: Array, status: Array) -> tuple[Array, Array]:
    """Whether a mode that is left out could chatter on the way to the limit, and whether there were too few."""
    path, (start, end) = str(values.setup.limit), search_ends(values)
    reach = _reach(values, limit, status, values.get(RANGE_END, _ENDLESS_GAIN) if path in _GAINS else end)
    places = start + (reach - start) * (1 - 1e-9) * (_SHARES if moves_bar(values.setup) else _SHARES[-1:])
    risks, _, too_few = jax.vmap(lambda place: _risk(values.replace({path: place})))(places)
    return ~(risks[-1] < 1) | (risks >= 1).any(), too_few.any()


def _cut_back(values: Values, results: dict[str, Any]) -> tuple[dict[str, Any], Array, Array]:
    """The results with a depth that is sure, whether there is none, and whether there were too few modes."""
    risk, omega, too_few = _risk(values.replace({"cut.depth": 1.0}))
    start, end = values.get(RANGE_START, 0.0), values.get(RANGE_END, jnp.inf)
    reach = jnp.maximum(_reach(values, *lax.stop_gradient((results["limit"], results["status"])), end), start)
    passed, sure = risk * reach > 1, 1 / jnp.where(risk > 0, risk, 1)
    claimed = (results["status"] == Status.TRUSTED) | (results["status"] == Status.STABLE_TO_MODEL_EDGE)
    frequency = omega / (2 * jnp.pi)
    lowered: dict[str, Any] = {
        "limit": sure,
        "chatter_frequency": frequency,
        "lobe": jnp.floor(frequency * passing_period(values.setup, values)),
        "instability": Instability.HOPF.value,
        "status": Status.TRUSTED.value,
    }
    changed = {name: jnp.where(passed & claimed, x, results[name]) for name, x in lowered.items() if name in results}
    return results | changed, passed & (too_few | (sure <= start)), too_few
