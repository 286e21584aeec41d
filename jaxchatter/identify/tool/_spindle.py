"""The spindle's springs and modes at its flange, by least squares through the coupled model of each tapped tool.

The tools' sizes and damping are fitted too, since no tool is quite as it was drawn. Each direction gets one mode that
the taps do not call for. It is idle in the best fit. In the samples it is as strong as it can be unseen: above the
band, or with a shape that the tapped tools do not feel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np

from jaxchatter._blas import one_blas_thread
from jaxchatter._estimate import Estimate
from jaxchatter.identify._draft import Draft
from jaxchatter.identify.engine import FreeParameter, refits, search
from jaxchatter.identify.tool._fit import ToolFit
from jaxchatter.identify.tool._spindle_model import (
    IDLE_MODE,
    MODE_KEYS,
    SPRINGS,
    SpindleModel,
    lognormal,
    spring_coordinates,
    with_modes,
)
from jaxchatter.identify.tool._spindle_taps import DAMPING, DELAY, SIZES, SpindleTap, read_spindle_tap
from jaxchatter.study.file.tables.clamp import SpindleMode
from jaxchatter.study.uncertainty._spindle import TOOL_ERRORS

_SAMPLES, _SPARE = 64, 12
_POOR, _FAR = 0.15, 0.125  # a misfit beyond the noise, and a size's share off its drawing, that are too much
# Of the sizes from their drawing. Taps cannot tell a longer holder from a softer spindle, and to mistake one for the
# other would wrong every other holder.
_DEVIATIONS = dict.fromkeys(SIZES, 0.03) | {"clamp.holder_length_factor": 0.008}


@one_blas_thread()
def fit_spindle(draft: Draft) -> ToolFit:
    taps = sorted((read_spindle_tap(draft, name) for name in draft.options.taps), key=lambda tap: tap.direction)
    shared = {part: text for part, text in taps[0].parts.items() if all(tap.parts[part] == text for tap in taps)}
    tool, springs = _tool_coordinates(taps, shared), spring_coordinates(taps)
    rng, common = np.random.default_rng(draft.options.seed), [*tool, *springs]
    first, *others = ([*own] for _, own in groupby(taps, lambda tap: tap.direction))
    fits = [with_modes(SpindleModel(first, common, {first[0].direction: 0}), rng)]
    found = fits[0].u[len(tool) : len(common)]
    held = [x._replace(value=partial(np.full_like, fill_value=x.value(u))) for x, u in zip(springs, found, strict=True)]
    fits += [with_modes(SpindleModel(own, [*tool, *held], {"y": 0}), rng) for own in others]

    model = SpindleModel(taps, common, {axis: count for fit in fits for axis, count in fit.model.counts.items()})
    modes = [fit.u[len(common) :] for fit in fits]
    starts = np.array([np.concatenate([fit.u[: len(tool)], found, *modes]) for fit in fits])
    noise = model.deviations(np.concatenate([fit.residuals for fit in fits]))
    best = search(model.problem(noise), starts, len(starts), tolerance=0.01).u[0]

    ends = len(common) + np.cumsum([len(own) for own in modes])
    best = np.insert(best, ends.repeat(len(IDLE_MODE)), np.tile(IDLE_MODE, len(ends)))
    model = replace(model, counts={axis: count + 1 for axis, count in model.counts.items()})
    found = np.vstack([best, refits(model.problem(noise), best, _SAMPLES + _SPARE, rng)])
    values = model.space.values(np.resize(found, (_SAMPLES, len(best))))
    return _result(draft, model, values, shared)


def _tool_coordinates(taps: Sequence[SpindleTap], shared: Mapping[str, str]) -> list[FreeParameter]:
    """What all the taps have in common, then each one's stick-out, and the sizes of any part that is not `shared`."""
    found = [lognormal(DAMPING, 1.0, 0.7, high=3), FreeParameter(DELAY, "s", partial(np.multiply, 2e-5))]
    found += [lognormal(path, 1.0, deviation) for path, deviation in _DEVIATIONS.items()]
    for tap, path in product(taps, SIZES):
        part, clamped_anew, _ = TOOL_ERRORS[path]
        if deviation := clamped_anew if part in shared else _DEVIATIONS[path]:
            found.append(lognormal(f"{tap.name} {path}", 1.0, deviation))
    return found


def _samples(model: SpindleModel, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By the paths of [clamp], with the modes numbered upwards. The damping is relative to the first sample's."""
    samples = {path: values[path] for path in (*SIZES, *SPRINGS)} | {DAMPING: values[DAMPING] / values[DAMPING][0]}
    for axis, names in model.modes.items():
        for number, name in enumerate(sorted(names, key=lambda name: values[f"{name}.frequency"][0]), 1):
            frequency, ratio, shift, tilt = (values[f"{name}.{key}"] for key in MODE_KEYS)
            paths = SpindleMode.model_construct().parameters(
                f"clamp.{axis if len(model.modes) > 1 else 'mode'}{number}"
            )
            samples |= dict(zip(paths, (frequency, ratio, shift**-2, tilt / shift), strict=True))
    return {path: np.char.mod("%.6g", x).astype(float) for path, x in samples.items()}


def _result(draft: Draft, model: SpindleModel, values: Mapping[str, np.ndarray], shared: Mapping[str, str]) -> ToolFit:
    """The first of the `values` are the best, and the others are samples."""
    samples, best = _samples(model, values), {path: x[:1] for path, x in values.items()}
    clamp: dict[str, Any] = {path.split(".")[1]: {} for path in samples if path.count(".") == 2}
    clamp |= {
        "tapped": dict(shared),
        "samples": {path: " ".join(np.char.mod("%.6g", x)) for path, x in samples.items()},
    }
    draft, parameters = replace(draft, document={**draft.document, "clamp": clamp}), {}
    for path, x in ({"bar.damping_ratio": model.taps[0].damping_ratio * values[DAMPING]} | samples).items():
        value, (low, high) = float(x[0]), np.quantile(x, [0.025, 0.975]).tolist()
        if path != DAMPING:
            parameters[path] = Estimate(value, min(low, value), max(high, value), draft.description.units[path])
    curves, errors, faults = {}, {}, []
    for tap in model.taps:
        curves[tap.name] = (
            tap.quality,
            tap.predicted(best, model.spindle(best, tap.direction), tap.quality.frequency)[0],
        )
        errors[f"tap {tap.name}"] = error = tap.error(curves[tap.name][1])
        if error > np.hypot(_POOR, tap.noise):
            faults.append(f"The fit is {error:.0%} off the tap {tap.name}.")
    for path in SIZES:
        if abs(np.log(values[path][0])) > _FAR:
            faults.append(f"The fit needs {path} = {values[path][0]:.3g}, so a tool is not as the study describes it.")
    rows = sum(len(tap.quality.frequency) for tap in model.taps)
    return ToolFit(draft, rows, parameters, errors, _notes(draft, model.taps), tuple(faults), curves, samples=samples)


def _notes(draft: Draft, taps: Sequence[SpindleTap]) -> tuple[str, ...]:
    """What the taps cannot tell."""
    directions, top = sorted({tap.direction for tap in taps}), min(tap.lines.frequency[-1] for tap in taps)
    notes = [
        f"The taps say nothing above {top:.4g} Hz, and single modes are less certain than the tools' responses. That "
        "doubt is in the samples of [clamp]: `speeds` stays under them, and an [uncertainty] table draws them as bands."
    ]
    for axis in directions:
        lengths = [tap.length for tap in taps if tap.direction == axis]
        if max(lengths) < 1.15 * min(lengths):
            notes.append(
                f"In {axis}, tools of about one length were tapped, which hardly separates shift from tilt. The lobes "
                "of other lengths will be uncertain: tap a much shorter or longer tool too."
            )
    if len(directions) == 1 and draft.description.operation == "milling":
        notes.append(f"Only {directions[0]} was tapped, so the spindle is taken to be the same in x and y. Tap both.")
    return tuple(notes)
