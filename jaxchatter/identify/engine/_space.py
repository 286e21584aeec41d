"""The free parameters, as coordinates u in which a step of 1 is about as large for all of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.study import Parameter
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import quantity_text
from jaxchatter.study.uncertainty._samples import Law, law_of

_FARTHEST = 8.0  # standard deviations, beyond which a share cannot be told from 1
_LEAST_WITHIN = 0.01  # the share of a prior that its bounds must keep


class FreeParameter(NamedTuple):
    """`value` takes u to dataset units. `guess`, `low`, `high` and `spread` are in u.

    With a prior, u is standard normal. Without one, every u from `low` to `high` is as likely, and starts are drawn
    within `spread` of the guess. `ends` are the values that an open interval runs to: fit.bounds, if it is `bounded`.
    """

    path: str
    units: str
    value: Callable[[np.ndarray], np.ndarray]
    has_prior: bool = True
    guess: float = 0.0
    low: float = -_FARTHEST
    high: float = _FARTHEST
    spread: float = 2.0
    ends: tuple[float, float] = (-math.inf, math.inf)
    bounded: bool = False


class Range(NamedTuple):
    """Where to look for a parameter with no prior, if fit.bounds does not say.

    A positive one is searched within the factor `reach` of its guess, from starts within the factor `spread`. `usual`
    is the guess where the study has none. With `keeps_sign`, a positive guess makes any parameter a positive one.
    """

    reach: float = 100.0
    spread: float = 15.0
    usual: float | None = None
    keeps_sign: bool = False


class Space:
    """`constraint` says which values within the box are possible, if not all are."""

    def __init__(self, coordinates: Sequence[FreeParameter], constraint: Callable[..., Any] | None = None) -> None:
        self.coordinates, self.constraint = coordinates, constraint
        self.paths = [coordinate.path for coordinate in coordinates]
        self.has_prior = np.array([coordinate.has_prior for coordinate in coordinates])
        self.guess, self.low, self.high, self.spread = np.array(
            [(x.guess, x.low, x.high, x.spread) for x in coordinates]
        ).T

    def __len__(self) -> int:
        return len(self.coordinates)

    def values(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """By path and in dataset units, from coordinates along the last axis."""
        return {coordinate.path: coordinate.value(u[..., k]) for k, coordinate in enumerate(self.coordinates)}

    def allows(self, u: np.ndarray) -> np.ndarray:
        inside = np.asarray(((u >= self.low) & (u <= self.high)).all(-1))
        return inside & self.constraint(self.values(u.clip(self.low, self.high))) if self.constraint else inside

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The guess, then a Latin hypercube around it. With several parameters, half of that is drawn in closer."""
        wanted, count = count, count * (8 if self.constraint else 1)
        low, high = np.maximum(self.guess - self.spread, self.low), np.minimum(self.guess + self.spread, self.high)
        strata = rng.permuted(np.tile(np.arange(count - 1.0), (len(self), 1)), axis=1).T
        points = low + (high - low) * (strata + rng.random(strata.shape)) / max(count - 1, 1)
        if len(self) > 1:
            points[::2] = self.guess + (points[::2] - self.guess) * rng.random(points[::2].shape) ** 2
        points = np.vstack([self.guess, points])
        return points[np.argsort(~self.allows(points), kind="stable")[:wanted]]


def prior_laws(description: Description) -> dict[str, Law]:
    """Those of [fit.priors], cut off at fit.bounds."""
    options: Any = description.tables["fit"]
    laws, bounds = {}, options.ranges(description)
    for path, prior in options.distributions(description).items():
        low, high = bounds.get(path, prior.ends)
        prior = replace(prior, ends=(max(low, prior.ends[0]), min(high, prior.ends[1])))
        laws[path] = law = law_of(description, "fit.priors", path, prior)
        if path in bounds and law.last - law.first < _LEAST_WITHIN:
            raise InputError(f'fit.bounds."{path}": they leave out nearly all of its prior. Change either.')
    return laws


def free_coordinates(description: Description, range_of: Callable[[str], Range]) -> tuple[FreeParameter, ...]:
    """One for each parameter that [fit] frees."""
    from scipy.special import ndtr

    def with_prior(path: str, law: Law) -> FreeParameter:
        return FreeParameter(path, description.units[path], lambda u: law.at(ndtr(u)), ends=(law.low, law.high))

    options: Any = description.tables["fit"]
    laws, bounds = prior_laws(description), options.ranges(description)
    return tuple(
        with_prior(path, laws[path]) if path in laws else _flat(path, description, bounds.get(path), range_of(path))
        for path in options.paths(description)
    )


def _flat(path: str, description: Description, bounds: tuple[float, float] | None, search: Range) -> FreeParameter:
    """u is the logarithm of a positive parameter, an angle in radians, or else the value over the guess's size."""
    parameter, given = description.parameters[path], description.given.get(path)
    if given is not None and bounds and not bounds[0] <= given <= bounds[1]:
        raise InputError(f"{path}: the guess, {quantity_text(parameter, given)}, is outside fit.bounds. Change either.")
    is_angle = parameter.unit == "degree"
    if search.keeps_sign and not is_angle and (bounds[0] >= 0 if bounds else (given or 0) > 0):
        parameter = replace(parameter, low=max(parameter.low, 0.0))
    signed = parameter.low < 0 or is_angle
    guess = _guess(path, parameter, (given, parameter.default, search.usual), bounds, signed)

    scale = math.degrees(1) if is_angle else max(abs(guess), parameter.unit == "1", np.ptp(bounds or 0) / 20)
    if not scale:
        raise InputError(f"{path}: a guess of zero gives the fit no scale. Give another, or give fit.bounds.")

    def u_of(value: float) -> float:
        return value / scale if signed else math.log(value) if value > 0 else -math.inf

    reach, spread = (math.pi / 2, 1.0) if is_angle else (10.0, 2.0) if signed else np.log(search[:2])
    low, high = u_of(guess) - reach, u_of(guess) + reach
    if bounds:
        low, high, spread = u_of(bounds[0] if signed else bounds[0] or guess / 1000), u_of(bounds[1]), math.inf
    inset = [0 if closed else 1e-6 for closed in parameter.closed]
    low, high = max(low, u_of(parameter.low) + inset[0]), min(high, u_of(parameter.high) - inset[1])
    value: Callable[[np.ndarray], np.ndarray] = (lambda u: scale * u) if signed else np.exp
    start, ends = min(max(u_of(guess), low), high), bounds or (parameter.low, parameter.high)
    return FreeParameter(path, parameter.unit, value, False, start, low, high, spread, ends, bool(bounds))


def _guess(
    path: str, parameter: Parameter, offered: tuple[float | None, ...], bounds: tuple[float, float] | None, signed: bool
) -> float:
    low, high = bounds or (parameter.low, parameter.high)
    for guess in offered:
        if guess is not None and (signed or guess > 0) and low <= guess <= high:
            return guess
    if bounds:
        return (low + high) / 2 if low <= 0 else math.sqrt(low * high)
    raise InputError(f"{path}: a fit needs a starting guess above zero. Give one in its table, or give fit.bounds.")
