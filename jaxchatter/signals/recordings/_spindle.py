"""The spindle's speed from the comb of harmonics in a signal.

Chatter makes combs too: its own overtones, and with period doubling the halves of the tooth passing frequency. To take
one for the spindle's would call chatter stable, so in doubt the given speed stands, and a note names both readings.
"""

from typing import NamedTuple

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.signals.recordings._spectra import SPEED_ERROR, Samples, is_mains, powers, strongest_lines

_FRAMES = 32
_MOST_TEETH = 12  # that are supposed, where their number is not given
_SURE = 0.005  # a speed this near to the given one needs little evidence


class Spindle(NamedTuple):
    """Its frequency in Hz, and what the user should know. With `hum`, the mains make a whole comb of lines."""

    rotation: float
    notes: tuple[str, ...] = ()
    hum: bool = False


class _Comb(NamedTuple):
    """Lines at `orders` times `spacing`, in Hz, which are these `members` of all lines.

    They miss by `error` bins.
    """

    spacing: float
    members: np.ndarray
    orders: np.ndarray
    power: np.ndarray
    error: float

    @property
    def may_be_overtones(self) -> bool:
        """One line, with weak ones at its multiples."""
        return not (self.orders % self.orders[0]).any() and bool((self.power[1:] < 0.2 * self.power[0]).all())


class _Lines(NamedTuple):
    """Of one spectrum, the strongest first."""

    frequency: np.ndarray
    power: np.ndarray
    resolution: float

    def best_comb(self, spacings: np.ndarray, whole: bool) -> _Comb | None:
        """The one that holds the most lines beyond chance. A finer one must hold clearly more, and be `whole`."""
        spacing = spacings[:, None]
        orders = np.round(self.frequency / spacing).astype(int)
        tolerance = np.minimum(0.25 * self.resolution + 0.001 * self.frequency, spacing / 4)
        held = (np.abs(self.frequency - orders * spacing) < tolerance) & (orders > 0)
        score = (held - 2 * tolerance / spacing).sum(1) + 1.6 * np.log(spacings) + 1.5 * (held & (orders == 1)).any(1)
        for best in np.argsort(-score):
            index = np.flatnonzero(held[best])
            if not whole or _is_whole(set(orders[best, index].tolist())):
                found, order = self.frequency[index], orders[best, index]
                fitted = float(np.median((found / order)[order <= max(24, order.min())]))
                error = float(np.quantile(np.abs(found - order * fitted), 0.75) / self.resolution)
                return _Comb(fitted, index, order, self.power[index], error)
        return None

    def near(self, given: float, teeth: int | None) -> _Comb | None:
        """The harmonics of about the given frequency, if they are convincing."""
        order = np.maximum(np.round(self.frequency / given), 1)
        rates = self.frequency / order
        comb = self.best_comb(rates[(order <= max(24, teeth or 0)) & (np.abs(rates / given - 1) < SPEED_ERROR)], False)
        if comb is None or comb.orders.min() <= 4 or comb.orders.min() == teeth:
            return comb
        if abs(comb.spacing / given - 1) < _SURE:
            return comb if len(comb.orders) > 1 or comb.orders[0] <= 8 else None
        return None if comb.may_be_overtones else comb

    def anywhere(self, low: float, high: float) -> _Comb | None:
        spacings = (self.frequency[:8, None] / np.arange(1, 61)).ravel()
        return self.best_comb(spacings[(spacings > max(low, 3 * self.resolution)) & (spacings < high)], True)


def _is_whole(orders: set[int]) -> bool:
    """Unlike the sidebands of chatter, which fit some fine comb with gaps: the first two, four in a row, or runout."""
    teeth = np.gcd.reduce([0, *orders - {1}])
    runout = len(orders) > 2 and teeth > 1 and {1, teeth} <= orders
    return runout or {1, 2} <= orders or any({k + 1, k + 2, k + 3} <= orders for k in orders)


def _reading(comb: _Comb, given: float | None, teeth: int | None, supported: float | None) -> Spindle:
    """What a comb says that holds more lines than the given speed's. Those of `supported`, if any, are among them."""
    spacing, rpm = comb.spacing, f"{60 * comb.spacing:,.0f} rpm"
    uneven = comb.orders[0] > 1 and 1 in comb.orders  # a weak first line is from runout, and so the spindle's own
    counts = np.array([n for n in range(1, (teeth or _MOST_TEETH) + 1) if not teeth or teeth % n == 0])
    if given is None:
        count = teeth if teeth and not (uneven and comb.orders[0] % teeth == 0) else 1
    else:
        count = int(counts[np.abs(np.log(spacing / counts / given)).argmin()])
        halves = 2 * spacing / (supported or given)
        has_teeth = uneven and not teeth and comb.orders[0] > 2 and comb.orders[1] == 2 * comb.orders[0]
        is_odd = abs(halves / (2 * (halves // 2) + 1) - 1) < _SURE and teeth in (None, round(halves))
        if supported and is_odd and not has_teeth:
            note = f"either the cut chatters at half the tooth passing frequency, or the spindle turns at {rpm}"
            return Spindle(supported, (f"{note}. The first is assumed: check --speed, and give --teeth",))
        if count > 2 and not teeth and comb.may_be_overtones:
            note = f"the lines at multiples of {spacing:.5g} Hz are no harmonics of {60 * given:,.0f} rpm. If they are"
            return Spindle(given, (f"{note} from the teeth, the speed is {rpm} over their number: give --teeth",))
        if abs(spacing / count / given - 1) < SPEED_ERROR:
            return Spindle(spacing / count)
        count = 1 if uneven and not teeth and spacing < 2.5 * given else count
    note = f"the harmonics show that the spindle turns at {60 * spacing / count:,.0f} rpm"
    note += f", not {60 * given:,.0f}, and that speed is used" if given else ""
    if not teeth and (count > 1 or not uneven):
        note += f". If the lines are from the teeth alone, it is {rpm} over their number: give --teeth"
    if given:
        note += ". If the given speed is certain, the lines are chatter or another machine: give --keep-speed"
    return Spindle(spacing / count, (note,))


def _doubling(lines: _Lines, rotation: float, teeth: int | None) -> tuple[str, ...]:
    """With an even number of teeth, period doubling falls on harmonics of the spindle."""
    if teeth and teeth % 2 == 0 and len(lines.frequency):
        order = lines.frequency[0] / rotation
        if abs(order % teeth - teeth / 2) < 0.05:
            note = f"the strongest line, at {lines.frequency[0]:.5g} Hz, lies midway between harmonics of the teeth"
            return (f"{note}. It is from runout, or it is period-doubling chatter: see whether a light cut has it too",)
    return ()


def find_spindle(samples: Samples, rate: float, given: float | None, teeth: int | None, keep: bool) -> Spindle:
    """`rate` is the sample rate and `given` the spindle's set frequency, in Hz. With `keep` it is only refined."""
    size = int(min(len(samples) / 2, max(rate, 24 * rate / (given or 12))))
    starts = np.linspace(0, len(samples) - size, min(_FRAMES, 4 * len(samples) // size), dtype=int)
    power = np.stack([powers(samples[start : start + size]) for start in starts])
    # The quieter frames come first, since they are the least likely to chatter.
    spectra = np.vstack([np.quantile(power, [0.25, 0.6], axis=0), power.mean(0)])
    stages = []
    for place, strength in zip(*strongest_lines(spectra, 24), strict=True):
        kept = strength > 1e-5 * strength[0]
        stages.append(_Lines(place[kept] * rate / size, strength[kept], rate / size))
    found = Spindle(given or 0.0)
    for lines in stages:
        near = lines.near(given, teeth) if given else None
        held = near.members if near else np.array([], int)
        found = found._replace(rotation=near.spacing) if near else found
        span = (given / 4.5, given * max(_MOST_TEETH + 0.5, 1.5 * (teeth or 0))) if given else (0, np.inf)
        comb = None if keep else lines.anywhere(*span)
        if comb and len(comb.members) >= len(held) + 2:
            # Against a speed that has harmonics, another must hold those too, and fit closely.
            contains = np.isin(held, comb.members).sum() >= 0.75 * len(held)
            outweighs = len(held) == 1 and len(comb.members) > 4 and not comb.may_be_overtones
            low, high = np.quantile(power[:, round(lines.frequency[comb.members[0]] * size / rate)], [0.1, 0.9])
            if given and is_mains(comb.spacing, 0, 2) and comb.orders[0] * comb.spacing < 185 and high < 4 * low:
                note = f"steady lines at multiples of {comb.spacing:.3g} Hz are taken for mains hum. If they are the "
                note += f"spindle's, it turns at {60 * comb.spacing:,.0f} rpm: check --speed"
                found = Spindle(found.rotation, () if len(held) > 1 and not contains else (note,), True)
            elif not near or outweighs or (contains and comb.error < 0.08):
                found = _reading(comb, given, teeth, near.spacing if near and contains else None)._replace(
                    hum=found.hum
                )
                break
        if len(held) > 1:
            break
    if not found.rotation:
        raise InputError("no harmonics show the spindle's speed. Give it with --speed (`speed` in Python).")
    return found._replace(notes=found.notes + _doubling(stages[-1], found.rotation, teeth))
