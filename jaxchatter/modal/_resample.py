"""An FRF with lines added wherever it moves far from one line to the next."""

import numpy as np

_PARTS = 16
_CHORD = 0.03  # of the peak. A circle's chord of this length misses it by 0.02 % of its diameter.


def resolve_peaks(frequency: np.ndarray, receptance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The measured lines and those added, and for each measured interval its doubt as a share of the peak.

    A spline through the receptance cuts off a sharp peak, which would overstate the limit. One through its reciprocal
    does not, but fails at an antiresonance. Each interval takes the one on which a cubic and a quintic agree best.
    """
    from scipy.interpolate import make_interp_spline

    fine = frequency[:-1, None] + np.diff(frequency)[:, None] * np.arange(_PARTS + 1) / _PARTS
    peak = np.abs(receptance).max()
    inverse = 1 / np.where(np.abs(receptance) > 1e-9 * peak, receptance, 1e-9 * peak)
    direct = [make_interp_spline(frequency, receptance, order)(fine) for order in (3, 5)]
    inverted = [1 / make_interp_spline(frequency, inverse, order)(fine) for order in (3, 5)]
    doubts = [np.abs(cubic - quintic).max(1) for cubic, quintic in (direct, inverted)]
    # On a resonance the reciprocal runs straight. Noise makes it zigzag, and it may then pass near zero.
    bend = np.abs(np.pad(np.diff(inverse, 2), 1, mode="edge")) / np.abs(inverse)
    straight = np.maximum(bend[1:], bend[:-1]) < 0.5
    sharp = straight & (doubts[1] < doubts[0])
    values = np.where(sharp[:, None], inverted[0], direct[0])
    peak = np.abs(values).max()
    travel = np.abs(np.diff(values)).sum(1) / np.maximum(np.abs(values).max(1), 0.3 * peak)
    parts = 2 ** np.ceil(np.log2(np.clip(travel / _CHORD, 1, _PARTS))).astype(int)
    keep = np.arange(_PARTS) % (_PARTS // parts[:, None]) == 0
    return (
        np.append(fine[:, :-1][keep], frequency[-1]),
        np.append(values[:, :-1][keep], receptance[-1]),
        np.where(sharp, doubts[1], doubts[0]) / peak,
    )
