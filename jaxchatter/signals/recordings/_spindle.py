"""The spindle's speed, from the comb of harmonics in a signal.

Chatter makes combs too: its own overtones, and with period doubling the halves of the tooth passing frequency. To take
one for the spindle's would call chatter stable, so in doubt the given speed stands.
"""

from typing import NamedTuple

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.signals.recordings._spectra import SampleSource, Spectra, is_mains, mean_lines

SPEED_ERROR = 0.02  # how far a spindle may be from its set speed, or sag under load
MOST_TEETH = 12  # that are supposed, where their number is not given
_TRIED = 24  # lines, the strongest, of which each is tried as a harmonic
_CONVINCING = 3.0  # evidence for a comb, or for one over another: odds of 20 to 1
_SLOWEST = 4.5  # how many times the true speed the given one may be
_STEP = 0.001  # the share of the speed by which it is followed
_INERTIA = 3.0  # the evidence that a change by one such step needs


class _Comb(NamedTuple):
    """`orders` says which multiple of `spacing` each line is, the strongest first, and is 0 for the other lines."""

    spacing: float
    evidence: float
    orders: np.ndarray


def harmonic_tolerance(frequency: np.ndarray, resolution: float, spacing: np.ndarray) -> np.ndarray:
    """By how many Hz a harmonic may be off: a part of a bin, and the spindle's wandering within a frame."""
    return np.minimum(0.15 * resolution + 0.0005 * frequency, 0.15 * spacing)


def harmonic_orders(frequency: np.ndarray, resolution: float, spacing: np.ndarray) -> np.ndarray:
    """Which multiple of `spacing` each line is, or 0."""
    orders = np.round(frequency / spacing)
    fits = np.abs(frequency - orders * spacing) < harmonic_tolerance(frequency, resolution, spacing)
    return np.where(fits, orders, 0)


def _odds(frequency: np.ndarray, orders: np.ndarray, resolution: float, spacing: np.ndarray) -> np.ndarray:
    """The log of the odds that each line fits a comb by more than chance. A fine comb fits many, so it is less."""
    tolerance = harmonic_tolerance(frequency, resolution, spacing)
    odds = np.log(spacing / (2 * tolerance)) - ((frequency - orders * spacing) / tolerance) ** 2
    return np.where(orders > 0, odds, 0)


def _near(
    frequency: np.ndarray, power: np.ndarray, resolution: float, expected: float, teeth: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of lines, the spindle frequencies within `SPEED_ERROR` of the `expected`, and their evidence.

    Chatter fits some such speed too, with its overtones and its nearest sidebands, and the lowest harmonics hardly
    move. So unless a comb's strongest line is that of the teeth, another must lie well between that one's multiples.
    """
    count = max(int(power.any(0).sum()), 1)
    frequency, power = frequency[:, :count], power[:, :count]
    rates = frequency[:, :_TRIED] / np.maximum(np.round(frequency[:, :_TRIED] / expected), 1)
    possible = np.abs(rates / expected - 1) < SPEED_ERROR
    lines, spacing = frequency[:, None], np.where(possible, rates, expected)[..., None]
    orders = harmonic_orders(lines, resolution, spacing) * (power > 1e-6 * power[:, :1])[:, None]
    strongest = np.take_along_axis(orders, (orders > 0).argmax(-1, keepdims=True), -1).clip(1)
    between = np.abs(orders / strongest - np.round(orders / strongest))
    is_first = (strongest <= (teeth or 6)) | (strongest == 2 * (teeth or 0))
    is_of_teeth = (strongest % teeth == 0) & (teeth > 1) if teeth else strongest <= 8
    is_pinned = (is_first | (between > np.where(is_of_teeth, 0.15, 0.3))).any(-1)
    orders *= is_first | (orders < 1.7 * strongest)
    # If the strongest line is chatter, its sidebands show the speed as well as the harmonics do.
    top, passing = lines[..., :1].clip(1), teeth or 1
    shifts = np.abs(lines - top * np.round(lines / top).clip(1)) * (lines > 0)
    sidebands = passing * harmonic_orders(shifts, resolution, passing * spacing)
    odds = np.maximum(_odds(lines, orders, resolution, spacing), _odds(shifts, sidebands, resolution, spacing))
    # A workshop's many weak lines fit some speed too, but those of the teeth are among the strongest.
    of_teeth = ((orders > 0) & (orders % passing == 0)) | (sidebands > 0)
    evidence = odds.sum(-1) + of_teeth @ (min(passing, 2) * _CONVINCING / np.sqrt(np.arange(1, count + 1)))
    evidence = np.maximum(evidence * (possible & is_pinned), 0)
    return np.where(evidence > 0, rates, expected), evidence


def _steadiest_path(evidence: np.ndarray) -> np.ndarray:
    """The column in each row that gathers the most evidence, less `_INERTIA` for each column that it moves."""
    columns = np.arange(evidence.shape[1])
    cost, gathered = _INERTIA * np.abs(columns[:, None] - columns), np.zeros(len(columns))
    before, path = np.zeros(evidence.shape, np.int8), np.zeros(len(evidence), int)
    for row, gain in enumerate(evidence):
        before[row] = (moved := gathered - cost).argmax(1)
        gathered = moved[columns, before[row]] + gain
    path[-1] = gathered.argmax()
    for row in range(len(path) - 1, 0, -1):
        path[row - 1] = before[row, path[row]]
    return path


def follow_spindle(spectra: Spectra, rotation: float, teeth: int | None) -> np.ndarray:
    """The spindle's frequency in each frame: it slows under load, and takes its harmonics along.

    Lines fit some speed by chance, and chatter's do for as long as it lasts. But a spindle does not jump to them.
    """
    steps = rotation * (1 + np.arange(-SPEED_ERROR, SPEED_ERROR + _STEP / 2, _STEP))
    rates, evidence = np.zeros((2, len(spectra.time), len(steps)), np.float32)
    for part in spectra.parts:
        tried, odds = _near(spectra.frequency[part], spectra.power[part], spectra.resolution, rotation, teeth)
        odds = odds[:, None] * (np.abs(tried[:, None] - steps[:, None]) < _STEP * rotation)
        rates[part], evidence[part] = np.take_along_axis(tried, odds.argmax(-1), 1), odds.max(-1)
    path = np.arange(len(rates)), _steadiest_path(evidence)
    heard = evidence[path] > 0
    if heard.sum() <= 1:
        return np.full(len(rates), rotation)
    return np.interp(spectra.time, spectra.time[heard], rates[path][heard])


def _is_whole(orders: np.ndarray) -> bool:
    """Unlike the sidebands of chatter, which fit some fine comb with gaps: the first two, four in a row, or runout."""
    held = set(orders.astype(int).tolist()) - {0}
    has_runout = 1 in held and len(held) > 3 and 0 < min(held - {1}) <= MOST_TEETH
    return has_runout or {1, 2} <= held or any({k + 1, k + 2, k + 3} <= held for k in held)


def _anywhere(frequency: np.ndarray, resolution: float, low: float, high: float) -> _Comb | None:
    """The comb that fits the lines best, with its spacing between `low` and `high`."""
    spacing = (frequency[:8, None] / np.arange(1, 61)).ravel()
    spacing = spacing[(spacing > max(low, 3 * resolution)) & (spacing < high), None]
    orders = harmonic_orders(frequency, resolution, spacing)
    evidence = _odds(frequency, orders, resolution, spacing).sum(-1) + _CONVINCING * (orders == 1).any(1)
    for best in np.argsort(-evidence):
        if _is_whole(orders[best]):
            fits = orders[best] > 0
            return _Comb(float(np.median(frequency[fits] / orders[best, fits])), evidence[best], orders[best])
    return None


def _reading(comb: _Comb, given: float | None, teeth: int | None) -> tuple[float, bool]:
    """The spindle's frequency if the comb is its own or its teeth's, and whether that is beyond doubt."""
    orders = comb.orders[comb.orders > 0]
    # A weak first line is from runout, and so the spindle's own.
    has_runout = orders[0] > 1 and 1 in orders and not (teeth and orders[0] % teeth)
    if not given:
        return comb.spacing / (1 if has_runout else teeth or 1), has_runout or bool(teeth)
    # The spacing is a whole number of times the spindle's. Unless that gives about the given speed, the teeth must have
    # their line in the comb.
    counts = [
        n
        for n in range(1, (teeth or MOST_TEETH) + 1)
        if not teeth or teeth / n in orders or (teeth % n == 0 and abs(comb.spacing / n / given - 1) < 2 * SPEED_ERROR)
    ] or [teeth or 1]
    count = min(counts, key=lambda n: abs(np.log(comb.spacing / n / given)))
    if has_runout and teeth != 2 and comb.spacing < 2.5 * given and abs(comb.spacing / count / given - 1) > SPEED_ERROR:
        count = 1
    return comb.spacing / count, bool(teeth) or (has_runout and count == 1)


def _why_it_stands(near: _Comb, other: _Comb, power: np.ndarray, rotation: float, teeth: int | None) -> str | None:
    """Whether the given speed stands against the `other` comb, by which the spindle has the frequency `rotation`.

    None if it does not, and otherwise a note for the user, which may be empty.
    """
    own, others, rpm = near.orders > 0, other.orders > 0, f"{60 * other.spacing:,.0f} rpm"
    if (own & ~others & (near.orders <= 24)).sum() >= 3 or power[own].sum() > power[others].sum():
        return ""  # it is another machine's comb, beside the spindle's
    if rotation < near.spacing / (2.5 if own.sum() > 1 else _SLOWEST):
        return ""  # chatter that locks onto a fraction of the given speed makes a finer comb
    is_hum, strengths = is_mains(other.spacing, 0, 2), power[others]
    if is_hum or (other.orders[others][0] == 1 and (strengths[1:] < 0.2 * strengths[0]).all()):
        note = f"the lines at multiples of {other.spacing:.5g} Hz are taken for {'mains hum' if is_hum else 'chatter'}"
        remedy = f"{60 * rotation:,.0f} rpm: check --speed" if teeth else f"{rpm} over their number: give --teeth"
        return "" if own.sum() > 1 else f"{note}. If they are from the teeth, the speed is {remedy}"
    halves = 2 * other.spacing / near.spacing
    if own.any() and abs(halves / (2 * (halves // 2) + 1) - 1) < 0.005 and teeth in (None, round(halves)):
        note = f"either the cut chatters at half the tooth passing frequency, or the spindle turns at {rpm}"
        return "" if teeth else f"{note}. The first is assumed: check --speed, and give --teeth"
    if teeth:  # chatter can lock to a fraction of the teeth's frequency, but their own line stays louder
        theirs = other.orders == round(teeth * rotation / other.spacing)
        if power[theirs].sum() <= power[near.orders == teeth].sum() or (own.sum() > 2 and 1 not in other.orders):
            return ""
    return None


def find_spindle(
    samples: SampleSource, rate: float, given: float | None, teeth: int | None, keep: bool
) -> tuple[float, str]:
    """The spindle's frequency, and any note for the user. `given` is the one that was set. With `keep` it stands."""
    size = int(min(len(samples) / 2, max(rate / 2, 24 * rate / (given or 12))))
    (places, power), resolution = mean_lines(samples, size), rate / size
    frequency = places * resolution * (power > 1e-6 * power[0])
    if not given:
        if (other := _anywhere(frequency, resolution, 0, np.inf)) is None:
            raise InputError("no harmonics show the spindle's speed. Give it with --speed (`speed` in Python).")
    else:
        (rates,), (odds,) = _near(frequency[None], power[None], resolution, given, teeth)
        spacing, evidence = rates[odds.argmax()], odds.max()
        orders = harmonic_orders(frequency, resolution, spacing) * (evidence > 0)
        near = _Comb(float(spacing), float(_odds(frequency, orders, resolution, spacing).sum()), orders)
        fastest = 1.5 * given * (teeth or MOST_TEETH)
        other = None if keep else _anywhere(frequency, resolution, given / _SLOWEST, fastest)
        # The slower the other speed, the more combs there were to choose from.
        if other is None or other.evidence < near.evidence + 2 * _CONVINCING * max(given / other.spacing, 1):
            return given, ""
    rotation, is_sure = _reading(other, given, teeth)
    if given and abs(rotation / given - 1) < SPEED_ERROR:
        return given, ""
    if given and (reason := _why_it_stands(near, other, power, rotation, teeth)) is not None:
        return given, reason
    note = f"the harmonics show that the spindle turns at {60 * rotation:,.0f} rpm"
    note += f", not {60 * given:,.0f}, and that speed is used" if given else ""
    if not is_sure:
        note += f". If the lines are from the teeth alone, it is {60 * other.spacing:,.0f} rpm over their number"
        note += ": give --teeth"
    if given:
        note += ". If the given speed is certain, the lines are chatter or another machine: give --keep-speed"
    return rotation, note
