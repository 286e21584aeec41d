"""What the methods for periodic systems share: the system at a point, and the outputs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxchatter._errors import InputError
from jaxchatter.physics.spindle import peak_acceleration
from jaxchatter.solvers.periodic import Instability, Limit, Stability, VaryingTurning
from jaxchatter.solvers.periodic._systems import System
from jaxchatter.solvers.status import Status
from jaxchatter.study.file._description import Description
from jaxchatter.study.file.tables.spindle import RVF
from jaxchatter.study.model._edge import is_inside, with_edge
from jaxchatter.study.model._milling import milling_cut, spindle_variation
from jaxchatter.study.model._turning import RPM, turning_cut
from jaxchatter.study.model._values import RANGE_END, RANGE_START, Setup, Values
from jaxchatter.study.run._outputs import Output

_AT_POINT = ("spectral_radius", "growth_rate", "stable")
_AT_LIMIT = ("limit", "chatter_frequency", "instability")  # or at the point, in a study with no limit
OFFERED = (*_AT_POINT, *_AT_LIMIT, "peak_acceleration")
VARIABLES = {
    "instability": Output("1", "instability", "int8", tuple((int(kind), kind.name.lower()) for kind in Instability))
}


def system_of(values: Values) -> System:
    if values.setup.operation == "milling":
        return milling_cut(values)
    return VaryingTurning(turning_cut(values), spindle_variation(values))


@dataclass(frozen=True)
class Along:
    """The system as a function of the parameter that is solved for. Equal ones share compiled code."""

    setup: Setup
    function: Any = system_of

    def __call__(self, value: Array, point: Mapping[str, Any]) -> Any:
        return self.function(Values(self.setup, {**point, str(self.setup.limit): value}))


def limit_ends(values: Mapping[str, Any]) -> tuple[Any, Any]:
    return values.get(RANGE_START, 0.0), values.get(RANGE_END, math.inf)


def check_limit(description: Description) -> None:
    limit = description.limit
    if limit == RVF:
        raise InputError(f"solve.limit: {RVF} has no limit, as the principal period jumps with it. Sweep it.")
    linear = ("cut.depth",) if description.operation == "milling" else ("cut.width", "force.coefficient")
    if limit is not None and description.limit_range is None:
        if limit not in linear:
            raise InputError(f"solve.limit_range: missing. Give [from, to], the range of {limit} to search.")
        if description.has_damping:
            description.warn(
                f"With process damping a cut may be stable at any {limit}. No search can show that, so such points "
                "are slow and end up flagged. Give solve.limit_range to get an infinite limit for them."
            )


def searches(outputs: Sequence[str], limit: str | None) -> bool:
    return limit is not None and any(name in outputs for name in _AT_LIMIT)


def judges_point(outputs: Sequence[str], limit: str | None) -> bool:
    return not searches(outputs, limit) or any(name in outputs for name in _AT_POINT)


@dataclass(frozen=True)
class Periodic(ABC):
    """A point's function, given a solver's two answers."""

    outputs: tuple[str, ...]
    many_loops = True

    @abstractmethod
    def stability(self, system: Any, values: Values) -> Stability: ...

    @abstractmethod
    def limit(self, values: Values) -> Limit: ...

    def __call__(self, values: Values) -> dict[str, Any]:
        path = values.setup.limit
        results: dict[str, Any] = {"status": Status.TRUSTED}
        chatter: Stability | Limit
        if judges_point(self.outputs, path):
            chatter = self.stability(system_of(values), values)
            results = {name: getattr(chatter, name) for name in _AT_POINT}
            results["status"] = jnp.where(is_inside(values), chatter.status, Status.OUTSIDE_MODEL)
        if searches(self.outputs, path):
            clear = (results["status"] == Status.TRUSTED) & results.get("stable", True)
            chatter = self.limit(values)
            status = jnp.maximum(results["status"], chatter.status)
            results |= {
                "limit": chatter.value,
                "status": with_edge(values, status, chatter.status, clear, enters=False),
            }
            if path not in values:
                values = values.replace({str(path): chatter.value})
        if chatter.omega is not None:
            results["chatter_frequency"] = chatter.omega / (2 * jnp.pi)
        if "peak_acceleration" in self.outputs:
            variation, speed = spindle_variation(values), values["spindle.speed"] * RPM
            results["peak_acceleration"] = 0.0 if variation is None else peak_acceleration(variation, speed) / RPM
        return results | {"instability": chatter.instability}
