"""What a study may take from a tap test: the structure's own receptance, and bounds on what the test does not show.

The fitted curve has terms for what is no part of the structure within the band: the sensor's delay, its drift, and the
modes outside. Every method takes the FRF through this one account of it, whether as lines or as modes.
"""

from typing import NamedTuple

import numpy as np

from jaxchatter.signals.taps._quality import Quality
from jaxchatter.signals.taps._resonances import Resonances, shapes

UNMEASURED_DAMPING = 0.01  # of a mode that is known only by its flexibility within the band

_LEAST_DAMPING = 0.002
_BROAD = 0.05  # the damping ratio of a mode that is made up to give a flexibility or a peak
_NEAR = 1.5  # times the end of the band, up to which a mode's own rise shows in it
# A term below the band is a true resonance, and no mass or drift, if the standard error of its ln f is under this.
_FOUND_WITHIN = 0.15
_DRIFTS_UNDER = 60.0  # Hz. In a file that starts lower, a rise towards 0 Hz is put down to the sensor.
_NEGLIGIBLE = 0.02  # of the highest peak: a mode that is lower than this is too stiff to set a limit
_NOTICEABLE = 0.01  # of the highest peak: a flexibility that moves a limit by 2 %
_SIGNIFICANT = 4  # times the noise
_AROUND = np.tan(np.linspace(-1.5, 1.5, 101))  # half-widths from a resonance, evenly round its circle
_CHORD = 0.03  # of the distance to a pole. A circle's chord of this length misses it by 0.02 % of its diameter.
_FLANK, _WIDER = 3.0, 1.1  # the factor by which the lines go past the band, and by which each step there grows


class FittedCurve(NamedTuple):
    """All the `terms` that were found, the standard errors of their ln f and ln ζ, and that of the upper residual."""

    terms: Resonances
    spread: np.ndarray
    upper_error: float


class Unmeasured(NamedTuple):
    """A mode that the FRF may hold and the fitted modes do not. `cause` is "above", "below" or "misfit".

    Its true frequency is not known, so none of its pockets can be used, and a limit is held to its floor.
    """

    cause: str
    frequency: float
    damping_ratio: float
    stiffness: float

    @property
    def peak(self) -> float:
        return 1 / (2 * self.damping_ratio * self.stiffness)


class Usable(NamedTuple):
    """`receptance` is the structure's own, at each `frequency`: on lines close enough for any interpolation.
    They go on past the band, with the flanks of the modes within it.

    `outside` are rows of frequency, damping ratio, stiffness and phase for modes that stand in for those beyond the
    band, where their flexibility matters within it. `misfit` is the root mean square of what the fitted modes miss of
    the resonances in the band, as a share of those.
    """

    frequency: np.ndarray
    receptance: np.ndarray
    outside: np.ndarray
    unmeasured: tuple[Unmeasured, ...]
    misfit: float


def _sum_of(terms: Resonances, chosen: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The sum of some terms, with no delay."""
    shape = shapes(terms.poles[chosen], frequency, "complex")
    return terms.heights[chosen].real @ shape[:, 0] + terms.heights[chosen].imag @ shape[:, 1]


def _finer_lines(frequency: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The lines, and more wherever they are too far apart for a resonance."""
    added = [frequency]
    for natural, damping in np.exp(poles):
        around = natural * (1 + damping * _AROUND)
        needed = _CHORD * np.hypot(around - natural, damping * natural)
        coarse = np.interp(around, frequency[1:], np.diff(frequency)) > 2 * needed
        added.append(around[coarse & (around > frequency[0]) & (around < frequency[-1])])
    lines = np.unique(np.concatenate(added))
    return lines[np.append(True, np.diff(lines) > 1e-7 * lines[1:])]


def _lines_beyond(end: float, neighbour: float) -> np.ndarray:
    """Lines past an `end` of the band. The first is as far from it as its `neighbour` is, and each step is longer."""
    first = np.log(end / neighbour)
    count = np.ceil(np.log1p((_WIDER - 1) * np.log(_FLANK) / abs(first)) / np.log(_WIDER))
    return end * np.exp(first * np.cumsum(_WIDER ** np.arange(count)))


def _with_flanks(
    terms: Resonances, inside: np.ndarray, lines: np.ndarray, receptance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lines and their receptance, carried past both ends of the band by the modes `inside` it.

    A mode chatters on its flanks, which may lie beyond the band. All else goes on as a spring below the band, and as a
    mass above it.
    """
    low, high = _lines_beyond(lines[0], lines[1])[::-1], _lines_beyond(lines[-1], lines[-2])
    low, high = (_finer_lines(part, terms.poles[inside]) for part in (np.r_[low, lines[0]], np.r_[lines[-1], high]))
    low, high, rest = low[:-1], high[1:], receptance[[0, -1]] - _sum_of(terms, inside, lines[[0, -1]])
    under = _sum_of(terms, inside, low) + rest[0].real + 1j * rest[0].imag * low / lines[0]
    over = _sum_of(terms, inside, high) + rest[1] * (lines[-1] / high) ** 2
    return np.r_[low, lines, high], np.r_[under, receptance, over]


def _damping(fitted: np.ndarray, error: np.ndarray, reach: np.ndarray, usual: float) -> np.ndarray:
    """The damping ratio to assume for modes outside the band.

    `error` is the standard error of the fitted ln ζ, and `reach` the ratio of a mode's frequency to that of the band's
    end. The farther a mode is, the less its fitted damping is believed: structural damping, which does not grow with
    the frequency, looks like `reach` times as much viscous damping.
    """
    spread = np.exp(np.minimum(2 * error, 10))
    return np.maximum(fitted / spread / reach**2, np.clip(fitted * spread, min(_LEAST_DAMPING, usual), usual))


def _lumped_mode(cause: str, frequency: float, compliances: np.ndarray, dampings: np.ndarray) -> list[Unmeasured]:
    """One mode with the compliance and the peak that several would have if all were at this frequency."""
    if (total := compliances.sum()) <= 0:
        return []
    return [Unmeasured(cause, float(frequency), float(total / (compliances / dampings).sum()), float(1 / total))]


def _stand_in(frequency: float, receptance: float, at: float) -> list[float]:
    """Frequency, damping ratio, stiffness and phase of a mode that has this real `receptance` at the frequency `at`."""
    compliance = receptance * (1 - (at / frequency) ** 2)
    return [frequency, _BROAD, 1 / compliance, 0.0]


def _modes_beyond(
    curve: FittedCurve, band: np.ndarray, below: np.ndarray, usual: float, cross: bool
) -> list[Unmeasured]:
    """The bounds on the modes above the band and `below` it, with the `usual` damping ratio unless theirs shows."""
    terms, (low, high) = curve.terms, band
    natural, zeta = np.exp(terms.poles.T)
    compliance, upper = 2 * zeta * terms.heights, terms.linear[-2]
    damping = _damping(zeta, curve.spread[:, 1], np.maximum(natural / high, low / natural), usual)
    # Resonances far above the band can stand in for each other, so only their sum means anything.
    near, far = (natural >= high) & (natural < _NEAR * high), natural >= _NEAR * high
    rest = upper + compliance[far].real.sum()
    rest = abs(rest) if cross else rest
    if rest < (0 if far.any() else _SIGNIFICANT * curve.upper_error):
        rest = 0.0
    of_rest = max(usual, damping[far].min()) if far.any() and upper < 0.1 * rest else usual
    return [
        *_lumped_mode("above", high, np.append(np.abs(compliance[near]), rest), np.append(damping[near], of_rest)),
        *_lumped_mode("below", natural[below].min(initial=low), np.abs(compliance[below]), damping[below]),
    ]


def _mass_line(quality: Quality, low: float, drift: complex, noise: float) -> list[Unmeasured]:
    """A mode below the band, if the FRF starts at a high frequency and falls there as a mass does.

    `drift` is the part of the receptance at the `low` end that no mode explains. The mode is put at half that
    frequency.
    """
    passive = -drift.real > max(noise, 3 * abs(drift.imag))
    if quality.drifts or quality.lowest < _DRIFTS_UNDER or not passive:
        return []
    return [Unmeasured("below", float(low / 2), UNMEASURED_DAMPING, float(-1 / (3 * drift.real)))]


def _peak_above_band(quality: Quality, high: float) -> list[Unmeasured]:
    """A peak among the lines that were left out above the band."""
    size = np.where(quality.spikes, 0, np.abs(quality.receptance) - _SIGNIFICANT * quality.noise)
    past = size[quality.frequency >= high]
    rises = (past > 1.5 * np.minimum.accumulate(np.abs(quality.receptance[quality.frequency >= high]))).any()
    return [_mode_with_peak("above", high, past.max())] if rises else []


def _mode_with_peak(cause: str, frequency: float, peak: float) -> Unmeasured:
    return Unmeasured(cause, float(frequency), _BROAD, float(1 / (2 * _BROAD * peak)))


def _on_flanks(mode: Unmeasured, terms: Resonances, inside: np.ndarray, band: np.ndarray, cross: bool) -> Unmeasured:
    """With less damping, so that its floor holds where the flanks of the modes `inside` the band add to it."""
    if mode.cause == "misfit":
        return mode
    natural, beyond = np.exp(terms.poles[:, 0]), np.geomspace(1, _FLANK, 256)
    above = natural[natural >= band[1]].min(initial=_NEAR * band[1]) * beyond
    below = natural[natural <= band[0]].max(initial=band[0] / _NEAR) / beyond
    # In a direct FRF a true flank is negative above its mode and positive below. The other sign is the fit's error.
    real = -_sum_of(terms, inside, above).real if mode.cause == "above" else _sum_of(terms, inside, below).real
    flank = (np.abs(real) if cross else real).max(initial=0)
    # A mode's real part reaches half its peak.
    return mode._replace(damping_ratio=float(mode.damping_ratio / (1 + 2 * flank / mode.peak)))


def usable(
    quality: Quality,
    used: np.ndarray,
    curve: FittedCurve,
    measured: np.ndarray,
    tabled: np.ndarray,
    cross: bool,
    damping: float | None = None,
) -> Usable:
    """From the `curve` that was fitted on the `used` lines.

    `measured` is the receptance without any window, and `tabled` that of the fitted modes, on those lines. `damping` is
    that of the modes beyond the band, if it is known.
    """
    terms, frequency = curve.terms, quality.frequency[used]
    (natural, zeta), upper, band = np.exp(terms.poles.T), terms.linear[-2], frequency[[0, -1]]
    inside, above = terms.inside(frequency), natural >= band[1]
    # The fit looks no lower than a quarter of the band's start. A term that ends up there is a mass.
    found = (curve.spread[:, 0] < _FOUND_WITHIN) & (natural > 1.05 * band[0] / 4) & (cross | (terms.heights.real > 0))
    below = (natural <= band[0]) & found & (not quality.drifts)

    def own(at: np.ndarray) -> np.ndarray:
        return _sum_of(terms, inside | above | below, at) + upper

    whole = terms(frequency) / terms.lag(frequency)
    drift, left = whole - own(frequency), measured / terms.lag(frequency) - whole
    # What the fit has missed stays, as far as it stands out from the noise and from the drift.
    noise = np.where(quality.doubtful, 0, quality.noise)[used]
    level = _SIGNIFICANT * np.hypot(noise, 0.1 * np.abs(drift))
    left *= 1 - np.minimum(level / (np.abs(left) + 1e-300), 1) ** 2
    lines = _finer_lines(frequency, terms.poles)

    size = np.abs(_sum_of(terms, inside, lines))
    peak, dominant = size.max(), lines[size.argmax()]
    strong = inside & (np.abs(terms.heights) > 0.1 * peak)
    usual = max(zeta[strong].min(initial=UNMEASURED_DAMPING), _LEAST_DAMPING / 4)
    unmeasured = _modes_beyond(curve, band, below, usual, cross)
    unmeasured += _mass_line(quality, band[0], drift[0], max(noise[0], _NOTICEABLE * peak / 4))
    if damping is not None:
        unmeasured = [mode._replace(damping_ratio=damping) for mode in unmeasured]
    within = _sum_of(terms, inside, frequency) + left
    missed = np.abs(within - tabled) + 1e-300
    unmeasured += [
        *_peak_above_band(quality, band[1]),
        _mode_with_peak("misfit", frequency[missed.argmax()], missed.max()),
    ]
    highest = {mode.cause: mode for mode in sorted(unmeasured, key=lambda mode: mode.peak)}

    # The cost of milling grows with the highest mode, so one that stands in is no higher than it need be.
    higher = min(3 * natural[strong].max(initial=dominant), natural[above].min(initial=np.inf))
    outside = []
    for chosen, constant, place in ((above, upper, higher), (below, 0.0, natural[below].max(initial=0))):
        flexibility = (_sum_of(terms, chosen, np.array([dominant]))[0] + constant).real
        if abs(flexibility) > _NOTICEABLE * peak and ((row := _stand_in(place, flexibility, dominant))[2] > 0 or cross):
            outside.append(row)
    return Usable(
        *_with_flanks(terms, inside, lines, own(lines) + np.interp(lines, frequency, left)),
        np.reshape(outside, (-1, 4)),
        tuple(
            _on_flanks(mode, terms, inside, band, cross) for mode in highest.values() if mode.peak > _NEGLIGIBLE * peak
        ),
        float(np.linalg.norm(missed) / np.linalg.norm(within)),
    )
