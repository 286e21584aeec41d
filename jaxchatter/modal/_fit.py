"""Modal parameters from a measured receptance."""

from dataclasses import dataclass

import numpy as np

from jaxchatter._blas import one_blas_thread
from jaxchatter._errors import InputError
from jaxchatter.modal._quality import MIN_LINES, Quality, peak_level, runs
from jaxchatter.modal._resonances import (
    MAX_TERMS,
    Lines,
    Terms,
    correlation_length,
    jacobian,
    misfit,
    normal_inverse,
    refine,
    search,
    with_count,
)

_MODEL_ERROR = 0.002  # of the peak: no real structure is a sum of modes to better than this
_NORMAL_95 = 1.96
_POOR = 0.25  # a misfit that is worth a warning


@dataclass(frozen=True)
class ModalModel:
    """`values`, `low` and `high` have a row for each mode: frequency in Hz, damping ratio, stiffness in N/m.

    `used` marks the lines that were fitted, and `error` is the `misfit_of_modes` on them. `terms` is the whole fitted
    curve, with the residuals and the delay. Its own error is `curve_error`, in which noisy lines count less.
    `undelayed_error` is `error` once the delay is taken out of the FRF.
    """

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    terms: Terms
    used: np.ndarray
    error: float
    undelayed_error: float
    curve_error: float
    warnings: tuple[str, ...]


def receptance_of_modes(values: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """What a study makes of these rows of frequency, damping ratio and stiffness. It takes no negative stiffness."""
    return Terms(np.log(values[values[:, 2] > 0]) * [1, 1, -1], np.zeros(2))(frequency)


def misfit_of_modes(values: np.ndarray, frequency: np.ndarray, receptance: np.ndarray) -> float:
    """The root mean square of the modes' difference from the FRF, as a share of that of the FRF."""
    return float(np.linalg.norm(receptance - receptance_of_modes(values, frequency)) / np.linalg.norm(receptance))


def _spread(terms: Terms, lines: Lines) -> np.ndarray:
    """Standard errors of `logs`: the wider of the plain and the sandwich estimate, widened for correlated errors."""
    slopes, error = jacobian(terms, lines), misfit(terms, lines)
    inverse = normal_inverse(slopes)
    squares = error.view(float) ** 2
    plain = np.diag(inverse) * squares.sum() / (2 * len(error) - len(slopes))
    influence = inverse @ slopes
    sandwich = influence**2 @ (squares / np.maximum(1 - np.sum(influence * slopes, 0), 0.05))
    # Errors that are alike count as one, but a sharp mode rests on few lines and cannot lose more than those.
    support = np.sum(influence**2, 1) ** 2 / (np.sum(influence**4, 1) + 1e-300)
    alike = np.minimum(correlation_length(error), np.maximum(support / 2, 1))
    return np.sqrt(np.maximum(plain, sandwich) * alike)[: terms.logs.size].reshape(terms.logs.shape)[:, :3]


def _doubts(values: np.ndarray, spread: np.ndarray, frequency: np.ndarray) -> list[str]:
    spacing = np.interp(values[:, 0], frequency[1:], np.diff(frequency))
    groups = {
        "have a negative stiffness, as between two points, and cannot go into a study": values[:, 2] < 0,
        "are narrower than the spacing of the lines, so their damping is uncertain. Measure for longer": (
            2 * values[:, 0] * values[:, 1] < spacing
        ),
        "are not determined by the data to within a factor of two. Try fewer modes": (
            _NORMAL_95 * spread.max(1) > np.log(2)
        ),
    }
    return [
        f"the modes at {', '.join(f'{each:.5g}' for each in values[marked, 0])} Hz {text}"
        for text, marked in groups.items()
        if marked.any()
    ]


@one_blas_thread()
def fit_modal_model(quality: Quality, count: int | None = None) -> ModalModel:
    """Fit real modes of positive stiffness, or complex ones to an FRF between two points."""
    used = ~quality.spikes
    if not quality.is_transfer and quality.active[-3:].any():
        # No mode fits a non-passive band. At the top it is cut off; elsewhere its bad fit gives it little weight.
        used[max(runs(quality.active)[-1][0], MIN_LINES) :] = False
    frequency, receptance, noise = quality.frequency[used], quality.receptance[used], quality.noise[used]
    most = min(MAX_TERMS, len(frequency) // 4)
    if count is not None and not 1 <= count <= most:
        raise InputError(f"the count of modes is {count}. Give 1 to {most}.")
    peak = peak_level(frequency, receptance, noise)
    found, lines = search(Lines(frequency, receptance, 1 / np.hypot(noise, _MODEL_ERROR * peak)), quality.is_transfer)
    if count is not None and found.inside(frequency).sum() > count:
        lines = lines._replace(weight=1 / np.hypot(10 * noise, 0.1 * peak))  # too few modes must follow the peaks
    terms = found if count is None else with_count(found, lines, count)
    if terms is None:
        raise InputError(f"the FRF does not hold {count} modes. Ask for fewer, or leave the count out.")
    terms = refine(terms, lines, 200, 1e-10)
    rows = [row for row in np.argsort(terms.logs[:, 0]) if terms.inside(frequency)[row]]
    if not rows:
        raise InputError(
            f"no resonance stands out from the noise between {frequency[0]:.5g} and {frequency[-1]:.5g} Hz. "
            "Check the columns, the units and the band."
        )
    logs, spread = terms.logs[rows, :3] * [1, 1, -1], _spread(terms, lines)[rows]
    signs = np.column_stack([np.ones((len(rows), 2)), np.sign(np.cos(terms.phases[rows]))])
    values, *ends = (signs * np.exp(logs + side * np.minimum(_NORMAL_95 * spread, 10)) for side in (0, -1, 1))
    trust = (np.abs(receptance) > 3 * noise) / np.hypot(peak, 10 * noise) + 1e-6 / peak
    fitted, scale = terms(frequency), np.linalg.norm(receptance * trust)
    curve_error = float(np.linalg.norm((receptance - fitted) * trust) / scale)
    error, undelayed = (misfit_of_modes(values, frequency, receptance / lag) for lag in (1, terms.lag(frequency)))
    doubts = _doubts(values, spread, frequency)
    if curve_error > _POOR:
        doubts.append(
            f"the modes are {error:.0%} off the FRF. Look at the plot, and narrow the band or change the count"
        )
    left_out = fitted / terms.lag(frequency) - receptance_of_modes(values, frequency)
    if not quality.is_transfer and np.linalg.norm(left_out * trust) > _POOR * scale:
        doubts.append(
            f"much of the FRF comes from modes outside {frequency[0]:.5g} to {frequency[-1]:.5g} Hz, which are left "
            "out, so a limit may be too high. Measure or choose a wider band"
        )
    if abs(lag := 360 * terms.delay * frequency[-1]) > 10:
        doubts.append(
            f"the phase {'lags' if lag > 0 else 'leads'} by {abs(lag):.0f}° at {frequency[-1]:.5g} Hz, which is put "
            f"down to a delay of {terms.delay * 1e6:.3g} µs in the sensor and its filters. The modes leave it out"
        )
    missed = (np.abs(receptance - fitted) - 5 * noise) / np.abs(fitted).max()
    if missed.max() > 0.5:
        doubts.append(f"the FRF has a peak at {frequency[missed.argmax()]:.5g} Hz that no mode fits. Look at the plot")
    low, high = np.minimum(*ends), np.maximum(*ends)
    return ModalModel(values, low, high, terms, used, error, undelayed, curve_error, tuple(doubts))
