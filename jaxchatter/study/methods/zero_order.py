"""Milling with the cutting force averaged over a tooth period, for modes and for FRFs as they were measured."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from jaxchatter._errors import InputError
from jaxchatter.solvers import zero_order
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._description import Description
from jaxchatter.study.methods._support import ANY_STRUCTURE, HELIX, MILLING, Support
from jaxchatter.study.model._edge import is_inside
from jaxchatter.study.model._frf import frf_constants, measured_frfs
from jaxchatter.study.model._milling import milling_cut
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Values
from jaxchatter.study.run._outputs import choose_outputs
from jaxchatter.study.run._plan import Plan

SUPPORT = Support(
    "milling at constant speed, with like teeth that are evenly spaced and no process damping",
    milling=(*MILLING, *HELIX, *ANY_STRUCTURE),
    direct_frfs=True,
)

_OFFERED = ("limit", "chatter_frequency", "lobe", "stable")


def plan(description: Description) -> Plan:
    limit, ends = description.limit, description.limit_range
    if limit not in (None, "cut.depth") or (ends is not None and ends[0] > ends[1]):
        raise InputError('solve.limit: "zero_order" finds the limit of cut.depth, from below. Remove solve.method.')
    if description.solve.sensitivity and limit is None:
        raise InputError('solve.sensitivity: "zero_order" has derivatives of the limit. Add limit = "cut.depth".')
    outputs = choose_outputs(description, _OFFERED, ("limit", "chatter_frequency") if limit else ("stable",))
    shared = "spindle.speed" if limit or "cut.depth" not in description.swept else "cut.depth"
    return Plan(_ZeroOrder(outputs), outputs, shared=shared, batch=64, constants=frf_constants(description))


@dataclass(frozen=True)
class _ZeroOrder:
    outputs: tuple[str, ...]

    def __call__(self, values: Values) -> dict[str, Any]:
        cut = milling_cut(values.replace({"cut.depth": values.get("cut.depth", 0.0)}))
        limit = zero_order.depth_limit(cut, measured_frfs(values))
        status = jnp.where(is_inside(values), limit.status, Status.OUTSIDE_MODEL)
        status = jnp.where(limit.value < values.get(RANGE_START, 0), Status.UNSTABLE_AT_START, status)
        within = limit.value <= values.get(RANGE_END, jnp.inf)
        return {
            "limit": jnp.where(within, limit.value, jnp.inf),
            "chatter_frequency": jnp.where(within, limit.omega / (2 * jnp.pi), jnp.nan),
            "lobe": jnp.where(within, limit.lobe, jnp.nan),
            "stable": values.get("cut.depth", 0) < limit.value,
            "status": status,
        }
