"""The values that fit a test of the tool best, their intervals, and what the test leaves open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxchatter._blas import one_blas_thread
from jaxchatter._errors import InputError
from jaxchatter._estimate import Estimate
from jaxchatter.identify._draft import Draft
from jaxchatter.identify.engine import (
    FreeParameter,
    LeastSquares,
    Problem,
    Range,
    Solved,
    Space,
    free_coordinates,
    intervals,
    sample,
    search,
)
from jaxchatter.identify.tool._read import read_test
from jaxchatter.identify.tool._tests import Load, Points, Tap
from jaxchatter.signals.taps._quality import Quality
from jaxchatter.signals.taps._search import correlation_length
from jaxchatter.study.file._parameter import quantity_text
from jaxchatter.study.model._tool import moves_tool

_USUAL = {"clamp.stiffness": 1e8, "clamp.rotational_stiffness": 3e5, "damping_ratio": 0.03}
_STARTS, _REFINED = 32, 4  # for each parameter, and of those that are followed to the end
_FIRST_NOISE = 1e-3  # before anything is known of it
_IMPOSSIBLE = 1e3  # the residuals of an impossible tool
_NEARBY_LINES = 17  # that say how noisy a line is
_UNKNOWN_DOUBT = 0.1
_POOR = 0.25  # an error with which no study is written


@dataclass(frozen=True, eq=False)
class ToolFit:
    """`draft` is the study that the values go into. Any `faults` say why it may not be trusted.

    `taps` has each tap test by name, with the fitted receptance at its lines. A `load` test comes with all the tool's
    values. Only a spindle has `samples`.
    """

    draft: Draft
    rows: int
    parameters: dict[str, Estimate]
    errors: dict[str, float]
    notes: tuple[str, ...]
    faults: tuple[str, ...]
    taps: Mapping[str, tuple[Quality, np.ndarray]]
    load: tuple[Load, Mapping[str, float]] | None = None
    samples: Mapping[str, np.ndarray] | None = None


@one_blas_thread()
def fit_tool(draft: Draft) -> ToolFit | None:
    """None unless a parameter of the tool is free, and the data are a tap test or a load test of a bar."""
    free, options = draft.free, draft.options
    if options.data is None or not any(moves_tool(draft.description, path) for path in free):
        return None
    if (read := read_test(draft, free)) is None:
        return None
    if options.by:
        raise InputError("fit.by: a tool is fitted to all the rows together. Remove it.")
    (test, description), rng = read, np.random.default_rng(options.seed)
    fixed = {path: value for path, value in description.constants.items() if moves_tool(description, path)}
    own = Space(free_coordinates(description, _range_of))

    def problem_of(space: Space, residuals: Callable[[Points], np.ndarray]) -> Problem:
        def model(u: np.ndarray) -> np.ndarray:
            found = residuals(fixed | space.values(u))
            return np.where(np.isfinite(found), found, _IMPOSSIBLE)

        if ((first := model(space.guess[None])) == _IMPOSSIBLE).any():
            raise InputError("fit.free: the guesses give an impossible tool. Check it with `jaxchatter plot STUDY`.")
        return Problem(space, model, first.size, LeastSquares(_FIRST_NOISE))

    count = options.starts or _STARTS * len(own)
    starts = search(problem_of(own, test.rough), own.starts(count, rng), count // 2, patience=3).u
    near = test.near(fixed | own.values(starts[:1]))
    extras = (FreeParameter(name, "1", partial(np.multiply, std)) for name, std in test.extras.items())
    problem = problem_of(Space((*own.coordinates, *extras)), near.residuals)
    starts = np.pad(starts, [(0, 0), (0, len(test.extras))])
    optima = search(problem, starts[:_REFINED], _REFINED, patience=8)
    deviation, notes = _noise(near, optima)
    problem = replace(problem, likelihood=LeastSquares(deviation))
    # The other starts are kept, since they may lie along a ridge.
    optima = search(problem, optima.u, _REFINED, patience=8).joined(problem.solved(starts))
    found = intervals(sample(problem, optima, options.particles, rng), best := optima.u[0], rng)

    def rigid(k: int, end: int) -> str | None:
        if end and free[k].startswith("clamp.") and not own.coordinates[k].bounded:
            return f"The data do not bound {free[k]} from above: a rigid one fits as well."
        return None

    more = "measure up to the second mode" if isinstance(test, Tap) else "load the bar at other lengths"
    notes += found.notes(f"{more}, as that combination may not hold at other lengths", rigid)
    for path in np.array(free)[own.has_prior & (np.abs(best[: len(own)]) > 3)]:
        notes.append(f"{path} is far from its prior. Check the prior, the tool's sizes and the sensor's units.")
    parameters = {path: found.estimates[path] for path in free}
    point = fixed | {path: estimate.value for path, estimate in parameters.items()}
    errors, tested = {test.name: test.error(point)}, _swept_as_tested(draft, test)
    faults, remarks = _verdict(test, errors[test.name], fixed | problem.space.values(best[None]))
    fit = ToolFit(tested, len(test), parameters, errors, (*remarks, *notes), faults, {})
    if isinstance(test, Load):
        return replace(fit, load=(test, point))
    return replace(fit, taps={"": (test.quality, test.predicted(point, test.quality.frequency)[0])})


def _range_of(path: str) -> Range:
    usual = _USUAL.get(path, _USUAL.get(path.rpartition(".")[2]))
    reach, spread = (1e4, 100) if path.startswith("clamp.") else (1e3, 5) if usual or "stiffness" in path else (10, 1.5)
    return Range(reach, spread, usual, keeps_sign=True)


def _noise(test: Tap | Load, optima: Solved) -> tuple[float | np.ndarray, list[str]]:
    """The deviations at which normal errors give Student's 95 % interval, and a note if they are a guess."""
    from scipy.ndimage import uniform_filter1d
    from scipy.special import ndtri, stdtrit

    error, slopes = optima.residuals[0], optima.slopes[0]
    freedom = len(error) - np.linalg.matrix_rank(slopes, 1e-4 * np.linalg.norm(slopes) + 1e-12)
    variance, alike = error @ error / max(freedom, 1), 1.0
    if isinstance(test, Tap):  # where the model falls short, neighbouring lines tell the same story
        nearby = uniform_filter1d((error.reshape(2, -1) ** 2).mean(0), _NEARBY_LINES)
        variance = np.maximum(variance, np.tile(nearby, 2))
        alike = correlation_length(np.array([1, 1j]) @ error.reshape(2, -1))
    elif not freedom:
        doubt = test.doubt if test.doubt < 1 else _UNKNOWN_DOUBT
        return max(doubt, 1e-4) / ndtri(0.975), [
            "The test has no more points than the fit has values, so nothing checks the model. The intervals take "
            f"each stiffness to be right within {doubt:.1%}."
        ]
    half_width = stdtrit(max(freedom / alike, 1), 0.975) * np.sqrt(variance * alike)
    return np.maximum(half_width, 1e-4 / len(error) ** 0.5) / ndtri(0.975), []


def _swept_as_tested(draft: Draft, test: Tap | Load) -> Draft:
    description = draft.description
    known = {*description.given, *description.derived, *draft.swept, description.solve.limit}
    sweep = {
        path: [quantity_text(description.parameters[path], float(f"{x:.10g}")) for x in np.unique(values)]
        for path, values in getattr(test, "settings", {}).items()
        if path not in known
    }
    document = {**draft.document, "sweep": sweep | draft.document.get("sweep", {})}
    return replace(draft, document=document) if sweep else draft


def _verdict(test: Tap | Load, error: float, with_extras: Points) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Any fault, and any note."""
    off = f"The fitted tool's {test.name} is {error:.0%} off the test"
    left = error if isinstance(test, Load) else np.linalg.norm(test.residuals(with_extras))
    if left > _POOR:
        peaks = ' Peaks of the spindle need free = ["clamp"] and fit.taps.' if isinstance(test, Tap) else ""
        return (f"{off}.{peaks}",), ()
    note = (
        f"{off}. The fit puts much of that down to what a study leaves out: a sensor's delay, modes outside the "
        "band, and higher modes whose damping does not follow from the first's. Look at --plot."
    )
    return (), (note,) if error > max(2 * left, _POOR / 2) else ()
