"""Turning at constant speed, with the FRFs as they were measured."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from jaxchatter._errors import InputError
from jaxchatter.solvers import measured
from jaxchatter.solvers.status import Status
from jaxchatter.solvers.turning import Limit
from jaxchatter.study.file._description import Description
from jaxchatter.study.methods._support import ANY_STRUCTURE, FLANK_WEAR, PROCESS_DAMPING, ROUND_NOSE, TURNING, Support
from jaxchatter.study.model._edge import is_inside
from jaxchatter.study.model._frf import frf_constants, measured_frfs
from jaxchatter.study.model._turning import turning_cut
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Values
from jaxchatter.study.run._outputs import choose_outputs
from jaxchatter.study.run._plan import Plan

SUPPORT = Support(
    "small vibrations in turning at constant speed, with no [conversion]",
    turning=(*TURNING, *ROUND_NOSE, *FLANK_WEAR, *PROCESS_DAMPING, *ANY_STRUCTURE),
    direct_frfs=True,
)

_OF_LIMIT = ("limit", "chatter_frequency", "lobe")
_OFFERED = (*_OF_LIMIT, "limit_floor", "critical_chip_width", "stable")
_CACHED_LINES = 2**15  # over a whole batch


def obstacle(description: Description) -> str | None:
    """What in the study needs modes, because an FRF says nothing off the imaginary axis or in time."""
    solve, ends = description.solve, description.limit_range
    offered = _OFFERED if description.limit else _OFFERED[-2:]
    outputs = {*(solve.outputs or ()), *(solve.sensitivity_of or ())} - {*offered, "status", "limit", "limit_floor"}
    found = {
        f"a limit in {description.limit}": description.limit not in (None, "cut.width", "force.coefficient"),
        "a falling solve.limit_range": ends is not None and ends[0] > ends[1],
        "a sensitivity with no limit": bool(solve.sensitivity) and description.limit is None,
        f"the output {min(outputs, default='')}": bool(outputs),
        "a width that sets the force": description.limit == "cut.width"
        and (description.uses("side_edge") or description.uses("cutting_stiffness")),
    }
    return SUPPORT.lacks(description) or next((cause for cause, applies in found.items() if applies), None)


def plan(description: Description) -> Plan:
    if not description.names("frf"):
        raise InputError('solve.method: "measured" needs an [frf.NAME] table. Add one, or remove the method.')
    if cause := obstacle(description):
        raise InputError(f'solve.method: "measured" cannot handle {cause}. Remove it, and modes are fitted to the FRF.')
    limit = description.limit
    outputs = choose_outputs(description, _OFFERED, ("limit", "chatter_frequency") if limit else ("stable",))
    constants = frf_constants(description)
    lines = sum(frf.shape[1] for frf in constants.values())
    batch = 2 ** max((_CACHED_LINES // lines).bit_length(), 3)
    return Plan(_Measured(outputs), outputs, shared="spindle.speed", batch=min(batch, 64), constants=constants)


@dataclass(frozen=True)
class _Measured:
    outputs: tuple[str, ...]

    def __call__(self, values: Values) -> dict[str, Any]:
        frfs, solved = measured_frfs(values), values.setup.limit
        probe = values.replace({solved: 1.0}) if solved else values
        results: dict[str, Any] = {}
        statuses = [jnp.where(is_inside(probe), Status.TRUSTED, Status.OUTSIDE_MODEL)]
        if set(self.outputs) & set(_OF_LIMIT):
            limit = _limit(probe, floor=False)
            results |= {"limit": limit.value, "chatter_frequency": limit.omega / (2 * jnp.pi), "lobe": limit.lobe}
            statuses.append(limit.status)
        if "limit_floor" in self.outputs:
            floor = _limit(probe, floor=True)
            results["limit_floor"] = floor.value
            statuses.append(floor.status)
        if "critical_chip_width" in self.outputs:
            unset = solved == "cut.width" and solved not in values
            cut = turning_cut(probe if unset else values)
            gain = (measured.width_limit if unset else measured.coefficient_limit)(cut, frfs)
            finite, factor = jnp.isfinite(gain.value), 1.0 if unset else cut.chip.present / cut.coefficient
            results["critical_chip_width"] = jnp.where(finite, jnp.where(finite, gain.value, 0) * factor, jnp.inf)
            statuses.append(gain.status)
        if "stable" in self.outputs:
            count = measured.count_unstable_roots(turning_cut(values), frfs)
            results["stable"] = count.stable
            statuses.append(count.status)
        return results | {"status": jnp.max(jnp.array(statuses, jnp.int8))}


def _limit(probe: Values, floor: bool) -> Limit:
    """`probe` has a value of 1 for the parameter that is solved for."""
    cut, frfs, solved = turning_cut(probe), measured_frfs(probe), str(probe.setup.limit)
    limit = (measured.width_limit if solved == "cut.width" else measured.coefficient_limit)(cut, frfs, floor=floor)
    finite, status = jnp.isfinite(limit.value), limit.status
    value = jnp.where(finite, limit.value, 0) / (1.0 if solved == "cut.width" else cut.coefficient)
    if RANGE_END in probe:
        if floor:
            value = jnp.maximum(value, probe[RANGE_START])
        else:
            # Past its first limit a cut may be stable again, and this method does not look for the second.
            start = measured.count_unstable_roots(turning_cut(probe.replace({solved: probe[RANGE_START]})), frfs)
            passed = jnp.where(start.stable, Status.NOT_CONVERGED, Status.UNSTABLE_AT_START)
            status = jnp.where(finite & (value < probe[RANGE_START]), passed, status)
        finite &= value <= probe[RANGE_END]
    return Limit.of(value, limit.omega, cut.period, finite, status)
