"""Weighted least squares for a sum of resonances, and the search for how many there are.

    H(f) = [Σ aᵢ / (1 − rᵢ² + 2iζᵢrᵢ) + upper − lower / f²] e^(−2πi f delay),  rᵢ = f / fᵢ

The two residual terms, and any resonance outside the band, stand for the modes that were not measured. The delay is
that of the sensor and its filters, which would otherwise be fitted by false modes. This is NumPy because the number of
terms changes at every step of the search, and each new number would be a compilation.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

MAX_TERMS = 24
# χ² by which a term must improve the fit. The best of some thousand tries on pure noise seldom gains 25.
_SIGNIFICANT = 35.0
_MOST_DAMPING = 0.5
_MOST_LAG = 0.25  # cycles, at the top of the band
_SHARPEST = 0.02  # the least width of a resonance, in line spacings


class Lines(NamedTuple):
    """An FRF's frequencies and receptances, and the reciprocal of the noise on each."""

    frequency: np.ndarray
    receptance: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Terms:
    """`logs` has a row (ln fᵢ, ln ζᵢ, ln |aᵢ|) for each term, and `residuals` is (upper, lower) and perhaps delay.

    At a driving point every aᵢ is positive. Between two points it is complex, and its phase is a fourth column.
    """

    logs: np.ndarray
    residuals: np.ndarray

    def __len__(self) -> int:
        return len(self.logs)

    @property
    def phases(self) -> np.ndarray:
        return self.logs[:, 3:].sum(1)

    @property
    def sizes(self) -> np.ndarray:
        """The aᵢ."""
        return np.exp(self.logs[:, 2] + 1j * self.phases)

    @property
    def delay(self) -> float:
        return float(self.residuals[2:].sum())

    def lag(self, frequency: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * self.delay * frequency)

    def select(self, rows: np.ndarray) -> "Terms":
        return replace(self, logs=self.logs[rows])

    def without(self, row: int) -> "Terms":
        return self.select(np.arange(len(self)) != row)

    def inside(self, frequency: np.ndarray) -> np.ndarray:
        """Which terms resonate within the band."""
        return (self.logs[:, 0] > np.log(frequency[0])) & (self.logs[:, 0] < np.log(frequency[-1]))

    def shapes(self, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """1 / (1 − rᵢ² + 2iζᵢrᵢ), rᵢ² and 2ζᵢrᵢ, with shape (terms, lines). Complex division would be far slower."""
        natural, damping = np.exp(self.logs.T[:2, :, None])
        square, loss = frequency**2 * natural**-2, frequency * (2 * damping / natural)
        spring = 1 - square
        size = 1 / (spring**2 + loss**2)
        shape = np.empty(size.shape, complex)
        np.multiply(spring, size, out=shape.real)
        np.multiply(loss, -size, out=shape.imag)
        return shape, square, loss

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        structure = self.sizes @ self.shapes(frequency)[0] + self.residuals[0] - self.residuals[1] / frequency**2
        return structure * self.lag(frequency)


def misfit(terms: Terms, lines: Lines) -> np.ndarray:
    """The weighted complex error on each line."""
    return (lines.receptance - terms(lines.frequency)) * lines.weight


def _chi_square(terms: Terms, lines: Lines) -> float:
    error = misfit(terms, lines).view(float)
    return float(error @ error)


def jacobian(terms: Terms, lines: Lines) -> np.ndarray:
    """Of the weighted model: a row for each of `logs` and `residuals`, with real and imaginary parts alternating."""
    frequency, weight = lines.frequency, lines.weight * terms.lag(lines.frequency)
    shape, square, loss = terms.shapes(frequency)
    rows = np.empty((terms.logs.size + len(terms.residuals), len(frequency)), complex)
    by_frequency, by_damping, term, *by_phase = (
        rows[: terms.logs.size].reshape(*terms.logs.shape, len(frequency)).swapaxes(0, 1)
    )
    np.multiply(shape, np.outer(terms.sizes, weight), out=term)
    shape *= term
    np.multiply(shape, -1j * loss, out=by_damping)
    np.subtract(shape * (-2 * square), by_damping, out=by_frequency)
    for each in by_phase:
        np.multiply(term, 1j, out=each)
    upper, lower = weight, -weight / frequency**2
    delay = -2j * np.pi * frequency * (term.sum(0) + terms.residuals[0] * upper + terms.residuals[1] * lower)
    rows[terms.logs.size :] = (upper, lower, delay)[: len(terms.residuals)]
    return rows.view(float)


def normal_inverse(slopes: np.ndarray) -> np.ndarray:
    """(J Jᵀ)⁻¹, which is huge but finite along what the data do not determine."""
    normal = slopes @ slopes.T
    scale = np.sqrt(np.diag(normal)) + 1e-300
    return np.linalg.inv(normal / scale / scale[:, None] + 1e-13 * np.eye(len(scale))) / scale / scale[:, None]


def refine(terms: Terms, lines: Lines, steps: int = 25, tolerance: float = 1e-4) -> Terms:
    """Levenberg–Marquardt on the normal equations, which for a few dozen unknowns is far faster than a factored J."""
    frequency, size, width = lines.frequency, terms.logs.size, terms.logs.shape[1]
    low = np.tile([np.log(frequency[0] / 4), 0, -np.inf, -np.inf][:width], (len(terms), 1))
    low[:, 1] = np.log(np.interp(np.exp(terms.logs[:, 0]), frequency[1:], _SHARPEST * np.diff(np.log(frequency)) / 2))
    high = np.array([np.log(frequency[-1] * 4), np.log(_MOST_DAMPING), np.inf, np.inf][:width])
    reach = np.array([np.inf, np.inf, _MOST_LAG / frequency[-1]][: len(terms.residuals)])
    error, restraint = misfit(terms, lines).view(float), 1e-3
    for _ in range(steps):
        slopes = jacobian(terms, lines)
        normal, cost = slopes @ slopes.T, error @ error
        scale = np.sqrt(np.diag(normal)) + 1e-300
        gradient = slopes @ error / scale
        push = gradient[:size].reshape(-1, width)
        held = ((terms.logs <= low) & (push < 0)) | ((terms.logs >= high) & (push > 0))
        free = np.append(~held, [True, True, len(terms) > 0][: len(terms.residuals)])
        normal = normal / scale / scale[:, None] * np.outer(free, free)
        while restraint < 1e8:
            step = np.linalg.solve(normal + restraint * np.eye(len(scale)), gradient * free) / scale
            logs = np.clip(terms.logs + np.clip(step[:size], -1.5, 1.5).reshape(-1, width), low, high)
            trial = Terms(logs, np.clip(terms.residuals + step[size:], -reach, reach))
            error = misfit(trial, lines).view(float)
            if error @ error < cost:
                break
            restraint *= 8
        else:
            break
        settled = cost - error @ error < tolerance * cost and restraint < 1
        terms, restraint = trial, max(restraint / 8, 1e-12)
        if settled:
            break
    return terms


def _candidates(terms: Terms, lines: Lines, error: np.ndarray) -> np.ndarray:
    """Rows (ln f, ln ζ): bumps of every width in the error, each term's neighbours, and just outside the band."""
    frequency, running = lines.frequency, np.append(0, np.cumsum(error))
    found = [(frequency[0] * 0.6, 0.05), (frequency[-1] * 1.1, 0.02), (frequency[-1] * 1.6, 0.02)]
    for width in 2 ** np.arange(1, int(np.log2(len(frequency)))):
        bumps = np.abs(running[width:] - running[:-width])
        for _ in range(3):
            start = int(bumps.argmax())
            low, high = frequency[start], frequency[start + width - 1]
            found += [((low + high) / 2, share * (high - low) / (high + low)) for share in (0.4, 1)]
            bumps[max(start - width, 0) : start + width] = 0
    for natural, damping in np.exp(terms.logs[:, :2]):
        found += [(natural * (1 + shift * damping), damping * 0.7) for shift in (-1.5, -0.5, 0.5, 1.5)]
    return np.log(np.minimum(found, [np.inf, 0.3]))


def _extended(terms: Terms, lines: Lines, only_inside: bool = False) -> Terms | None:
    """With the one more term that explains most of what the present terms cannot, even by moving."""
    error, width = misfit(terms, lines), terms.logs.shape[1]
    poles = _candidates(terms, lines, error)
    phases = np.arange(8) * np.pi / 4 if width == 4 else np.zeros(1)
    trials = Terms(np.column_stack([poles, np.zeros(len(poles))]), np.zeros(2))
    trials = trials.select(trials.inside(lines.frequency)) if only_inside else trials
    shapes = trials.shapes(lines.frequency)[0] * (lines.weight * terms.lag(lines.frequency))
    phase = phases[np.argmax((np.outer(shapes.conj() @ error, np.exp(-1j * phases))).real, 1)]
    shapes = (shapes * np.exp(1j * phase[:, None])).view(float)
    slopes = jacobian(terms, lines)
    whole = np.einsum("ij,ij->i", shapes, shapes)
    shapes -= shapes @ slopes.T @ normal_inverse(slopes) @ slopes
    overlap, norm = np.maximum(shapes @ error.view(float), 0), np.einsum("ij,ij->i", shapes, shapes) + 1e-6 * whole
    options = []
    for best in np.argsort(-(overlap**2) / norm)[:2]:
        if overlap[best] > 0:
            # Beside a close neighbour the best size counts on that one's shrinking, so start smaller.
            size = overlap[best] / np.sqrt(norm[best] * whole[best])
            row = [*trials.logs[best, :2], np.log(size), phase[best]][:width]
            options.append(refine(replace(terms, logs=np.vstack([terms.logs, row])), lines, 8))
    return refine(min(options, key=lambda each: _chi_square(each, lines)), lines) if options else None


def correlation_length(error: np.ndarray) -> float:
    """Over how many lines the error stays alike. It is 1 for noise, and more where the model falls short."""
    spectrum = np.fft.fft(error, 2 * len(error))
    alike = np.fft.ifft(np.abs(spectrum) ** 2).real[: len(error) // 4 + 1]
    alike = alike[1:] / (alike[0] + 1e-300)
    return 1 + 2 * float(alike[: np.argmax(np.append(alike, 0) < 2 / np.sqrt(len(error)))].sum())


def _reweighted(terms: Terms, lines: Lines) -> Lines:
    """With less weight wherever the model falls short of the noise, so that one bad band cannot hide the others."""
    frequency, index = lines.frequency, np.arange(len(lines.frequency))
    start = np.clip(np.minimum(np.searchsorted(frequency, frequency / 1.05), index - 8), 0, None)
    stop = np.clip(np.maximum(np.searchsorted(frequency, frequency * 1.05), index + 9), None, len(index))
    running = np.append(0, np.cumsum(np.abs(misfit(terms, lines)) ** 2 / 2))
    variance = (running[stop] - running[start]) / (stop - start)
    return lines._replace(weight=lines.weight / np.sqrt(np.maximum(variance / 2, 1)))


def _reduced(terms: Terms, lines: Lines, among: np.ndarray) -> Terms:
    """Without the term that is missed least once the others have moved. Only the least certain are tried."""
    doubt = np.diag(normal_inverse(jacobian(terms, lines)))[2 : terms.logs.size : terms.logs.shape[1]]
    rows = [row for row in np.argsort(-doubt) if among[row]][:3]
    options = [refine(terms.without(row), lines, 8) for row in rows]
    return refine(min(options, key=lambda each: _chi_square(each, lines)), lines)


def _grown(terms: Terms, lines: Lines) -> Terms:
    terms = refine(terms, lines)
    while len(terms) < min(MAX_TERMS, len(lines.weight) // 4):
        more = _extended(terms, lines)
        if more is None or _chi_square(terms, lines) - _chi_square(more, lines) < _SIGNIFICANT:
            break
        terms = more
    return terms


def search(measured: Lines, is_transfer: bool) -> tuple[Terms, Lines]:
    """Add terms while they beat the noise, then drop those that do not beat the model's own shortfall.

    The lines come back with the weights that were used in the end.
    """
    terms = _grown(Terms(np.zeros((0, 3 + is_transfer)), np.zeros(3 - is_transfer)), measured)
    for _ in range(2):
        lines = _reweighted(terms, measured)
        terms = _grown(terms, lines)
    variance = _chi_square(terms, lines) / (2 * len(lines.weight))
    threshold = _SIGNIFICANT * np.clip(variance * correlation_length(misfit(terms, lines)), 1, 25)
    while len(terms):
        fewer = _reduced(terms, lines, np.ones(len(terms), bool))
        if _chi_square(fewer, lines) - _chi_square(terms, lines) > threshold:
            break
        terms = fewer
    prompt = refine(replace(terms, residuals=terms.residuals[:2]), lines)
    return terms if _chi_square(prompt, lines) - _chi_square(terms, lines) > threshold else prompt, lines


def with_count(terms: Terms, lines: Lines, count: int) -> Terms | None:
    """With exactly `count` terms inside the band, or None if the data cannot hold that many."""
    for _ in range(2 * MAX_TERMS):
        inside = terms.inside(lines.frequency)
        if inside.sum() == count:
            return terms
        if inside.sum() > count:
            terms = _reduced(terms, lines, inside)
        elif (more := _extended(terms, lines, only_inside=True)) is None:
            break
        else:
            terms = more
    return None
