"""The spindle's speed, from the comb of harmonics in a signal.

Chatter makes combs too: its own overtones, and with period doubling the halves of the tooth passing frequency. To take
one for the spindle's would call chatter stable, so in doubt the given speed stands.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxchatter._errors import InputError
from jaxchatter.signals.recordings._spectra import HOPS, SampleSource, Spectra, is_mains, mean_lines

SPEED_ERROR = 0.02  # how far a spindle may be from its set speed, or sag under load
MOST_TEETH = 12  # that are supposed, where their number is not given
_TRIED = 24  # lines, the strongest, of which each is tried as a harmonic
_CONVINCING = 3.0  # evidence for a comb, or for one over another: odds of 20 to 1


class _Comb(NamedTuple):
    """`orders` says which multiple of `spacing` each line is, the strongest first, and is 0 for the other lines."""

    spacing: float
    evidence: float
    orders: np.ndarray


def _tolerance(frequency: np.ndarray, resolution: float, spacing: np.ndarray) -> np.ndarray:
    """By how many Hz a harmonic may be off: a part of a bin, and the spindle's wandering within a frame."""
    return np.minimum(0.15 * resolution + 0.0005 * frequency, 0.15 * spacing)


def harmonic_orders(frequency: np.ndarray, resolution: float, spacing: np.ndarray) -> np.ndarray:
    """Which multiple of `spacing` each line is, or 0."""
    orders = np.round(frequency / spacing)
    return np.where(np.abs(frequency - orders * spacing) < _tolerance(frequency, resolution, spacing), orders, 0)


def _evidence(frequency: np.ndarray, orders: np.ndarray, resolution: float, spacing: np.ndarray) -> np.ndarray:
    """The log of the odds that lines fit a comb by more than chance. A fine comb fits many, so each counts little."""
    tolerance = _tolerance(frequency, resolution, spacing)
    odds = np.log(spacing / (2 * tolerance)) - ((frequency - orders * spacing) / tolerance) ** 2
    return np.where(orders > 0, odds, 0).sum(-1)


def _near(
    frequency: np.ndarray, power: np.ndarray, resolution: float, expected: float, teeth: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of lines, the spindle's frequency within `SPEED_ERROR` of the `expected`, and the evidence for it.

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
    evidence = _evidence(lines, orders, resolution, spacing)
    if teeth and teeth > 1:  # a workshop's many weak lines fit some speed too, but the teeth are among the strongest
        evidence += ((orders > 0) & (orders % teeth == 0)) @ (2 * _CONVINCING / np.sqrt(np.arange(1, count + 1)))
    evidence *= possible & is_pinned
    rows, best = np.arange(len(rates)), evidence.argmax(1)
    return np.where(evidence[rows, best] > 0, rates[rows, best], expected), evidence[rows, best]


def follow_spindle(spectra: Spectra, rotation: float, teeth: int | None) -> np.ndarray:
    """The spindle's frequency in each frame: it slows under load, and takes its harmonics along."""
    lines = ((spectra.frequency[part], spectra.power[part]) for part in spectra.parts)
    rates, evidence = np.hstack([_near(*rows, spectra.resolution, rotation, teeth) for rows in lines])
    # Lines fit some speed by chance, but not the same one for long. A frame counts if those about it agree.
    nearby, weights = (sliding_window_view(np.pad(row, 2 * HOPS), 4 * HOPS + 1) for row in (rates, evidence))
    support = (weights * (np.abs(nearby / rates[:, None] - 1) < 0.002)).sum(1)
    best = sliding_window_view(np.pad(support, HOPS // 2), HOPS + 1).max(1)
    heard = (evidence > 0) & (support > np.maximum(0.7 * best, 2 * evidence))
    return np.interp(spectra.time, spectra.time[heard], rates[heard]) if heard.any() else np.full(len(rates), rotation)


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
    evidence = _evidence(frequency, orders, resolution, spacing) + _CONVINCING * (orders == 1).any(1)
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
    # The spacing is a whole number of times the spindle's, and the teeth must have their line in the comb.
    counts = [n for n in range(1, (teeth or MOST_TEETH) + 1) if not teeth or teeth / n in orders] or [teeth or 1]
    count = min(counts, key=lambda n: abs(np.log(comb.spacing / n / given)))
    if has_runout and teeth != 2 and comb.spacing < 2.5 * given and abs(comb.spacing / count / given - 1) > SPEED_ERROR:
        count = 1
    return comb.spacing / count, bool(teeth) or (has_runout and count == 1)


def _why_it_stands(near: _Comb, other: _Comb, power: np.ndarray, rotation: float, teeth: int | None) -> str | None:
    """Whether the given speed stands against the `other` comb, by which the spindle has the frequency `rotation`.

    None if it does not, and otherwise a note for the user, which may be empty.
    """
    own, others, rpm = near.orders > 0, other.orders > 0, f"{60 * other.spacing:,.0f} rpm"
    if abs(rotation / near.spacing - 1) < SPEED_ERROR or (own & ~others & (near.orders <= 24)).sum() >= 3:
        return ""  # it is the same comb, or another machine's beside it
    if own.sum() > 1 and rotation < near.spacing / 2.5:
        return ""  # the given speed is heard. Chatter that locks onto a fraction of it makes a finer comb.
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
        (spacing,), (evidence,) = _near(frequency[None], power[None], resolution, given, teeth)
        orders = harmonic_orders(frequency, resolution, spacing) * (evidence > 0)
        near = _Comb(float(spacing), float(_evidence(frequency, orders, resolution, spacing)), orders)
        other = None if keep else _anywhere(frequency, resolution, given / 4.5, 1.5 * given * (teeth or MOST_TEETH))
        # The slower the other speed, the more combs there were to choose from.
        if other is None or other.evidence < near.evidence + 2 * _CONVINCING * max(given / other.spacing, 1):
            return given, ""
    rotation, is_sure = _reading(other, given, teeth)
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
