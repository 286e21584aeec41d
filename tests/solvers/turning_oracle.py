"""Turning by brute force: a dense frequency scan in NumPy that shares no code with the product."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(400)


@dataclass(frozen=True)
class Case:
    omega: np.ndarray
    zeta: np.ndarray
    stiffness: np.ndarray
    angle: np.ndarray
    force_angle: float
    present: float
    previous: float
    coefficient: float
    speed: float
    diameter: float
    damping: float = 0.0
    wear: float = 0.0
    exponent: float = 1.0
    phase: np.ndarray | None = None  # by which each residue is turned from a real mode's
    pushed: np.ndarray | None = None  # the direction of the force that each pole feels

    @property
    def period(self):
        return 2 * np.pi / self.speed

    @property
    def velocity(self):
        return self.speed * self.diameter / 2

    @cached_property
    def _load(self):
        root = (_NODES + 1) / 2  # u = root⁴ smooths uⁿ at zero
        return root**4, (1 + np.cos(np.pi * root ** (4 * self.exponent))) * 2 * root**3 * _WEIGHTS

    def wear_factor(self, s):
        if self.wear == 0:
            return 1.0
        u, weights = self._load
        z = np.asarray(s) * self.wear / self.velocity
        if z.size < 500:
            return np.exp(-z[..., None] * u) @ weights
        knots = np.linspace(0, z.imag.max(), 50 + int(8 * z.imag.max()))
        return CubicSpline(knots, np.exp(-(z.real[0] + 1j * knots)[:, None] * u) @ weights)(z.imag)

    @property
    def poles(self):
        return self.omega * (-self.zeta + 1j * np.sqrt(1 - self.zeta**2))

    @property
    def residues(self):
        return self.omega**2 / self.stiffness / (2j * self.poles.imag) * np.exp(1j * self.phase)

    def terms(self, s):
        """The cutting force and the process damping in 1 + force + damping = 0."""
        oriented = normal = 0
        for i, (omega, zeta, angle) in enumerate(zip(self.omega, self.zeta, self.angle, strict=True)):
            if self.phase is None:
                g = omega**2 / self.stiffness[i] / (s * s + 2 * zeta * omega * s + omega**2)
            else:
                pole, residue = self.poles[i], self.residues[i]
                g = residue / (s - pole) + residue.conjugate() / (s - pole.conjugate())
            pushed = angle if self.pushed is None else self.pushed[i]
            oriented = oriented + np.cos(self.force_angle - pushed) * np.cos(angle) * g
            normal = normal + np.cos(pushed) * np.cos(angle) * g
        chip = self.present + self.previous * np.exp(-s * self.period)
        force = self.coefficient * self.wear_factor(s) * oriented * chip
        return force, s * self.damping * self.present / self.velocity * normal

    def equation(self, s):
        return 1 + sum(self.terms(s))

    def loop(self, omega, width):
        """L in 1 + gain × L = 0, where the gain multiplies the width or the coefficient."""
        force, damping = self.terms(1j * np.asarray(omega))
        return force + damping if width else force / (1 + damping)

    def grid(self, top, shift=0.0):
        """24 points a lobe, and dozens more across each resonance and its flanks."""
        lobes = np.arange(0, top, min(self.speed / 24, top / 4000))
        offsets = np.sinh(np.linspace(-8, 8, 1200))
        poles = [
            omega * np.sqrt(1 - zeta**2) + max(abs(zeta * omega + shift), 1e-9 * omega) * offsets
            for omega, zeta in zip(self.omega, self.zeta, strict=True)
        ]
        points = np.unique(np.concatenate([lobes, *poles]))
        return points[(points >= 0) & (points < top)]

    def least_gain(self, width):
        """The least factor on the width or the coefficient with a root on the axis, and that root's frequency."""
        omega = self.grid(3 * self.omega.max() + 3 * self.speed)[1:]
        loop = self.loop(omega, width)
        crossings = np.flatnonzero(loop.imag[:-1] * loop.imag[1:] < 0)
        left, right = loop[crossings], loop[crossings + 1]
        heights = -(left + (right - left) * left.imag / (left.imag - right.imag)).real
        best = (np.inf, np.nan)
        for index in crossings[np.argsort(-heights)[:40]]:
            low, high = omega[index], omega[index + 1]
            if self.loop(low, width).imag * self.loop(high, width).imag < 0:
                root = brentq(lambda omega: self.loop(omega, width).imag, low, high, xtol=1e-14, rtol=1e-15)
                height = -self.loop(root, width).real
                if height > 1e-9 * np.abs(loop).max():
                    best = min(best, (1 / height, root))
        return best

    def scaled(self, gain, width):
        if width:
            return replace(self, present=self.present * gain, previous=self.previous * gain)
        return replace(self, coefficient=self.coefficient * gain)

    def roots_right_of(self, shift=0.0):
        """By the argument principle, with every step of more than 0.5 rad halved."""
        reach = np.sum(self.omega**2 / self.stiffness) * self.present
        force = 2 * reach * self.coefficient * (1 + np.exp(-shift * self.period))
        top, damped = 2 * self.omega.max() + 2 * np.sqrt(force), 4 * reach * self.damping / self.velocity
        if self.phase is not None:  # the force then falls off only as 1 / ω
            top += damped + 2 * force / reach * self.present * np.abs(2 * self.residues.real).sum()
        omega = self.grid(top, shift)
        if self.phase is None and damped:  # the force is under 1/6 from here on, so its lobes need not be followed
            omega = np.append(omega, np.geomspace(top, top + damped, 300))
        if self.phase is not None and not self.wear:  # on to where the process damping is real
            omega = np.append(omega, top * np.geomspace(1, 1e6, 300))
        values = self.equation(shift + 1j * omega)
        for _ in range(40):
            fast = np.flatnonzero(np.abs(np.angle(values[1:] / values[:-1])) > 0.5)
            if not fast.size:
                break
            middle = (omega[fast] + omega[fast + 1]) / 2
            omega = np.insert(omega, fast + 1, middle)
            values = np.insert(values, fast + 1, self.equation(shift + 1j * middle))
        winding = np.angle(values[1:] / values[:-1]).sum() - np.angle(
            values[-1] * (1 if self.phase is None else values[-1].real)
        )
        return round(2 * np.sum(-self.zeta * self.omega > shift) - winding / np.pi)


def random_case(rng, modes, wear, damping, straight):
    def log_uniform(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    omega = 2 * np.pi * log_uniform(60, 3000, modes)
    zeta = log_uniform(0.0005, 0.2, modes)
    stiffness = log_uniform(1e6, 1e8, modes)
    angle = rng.uniform(-np.pi / 2, np.pi / 2, modes) * (rng.random() < 0.8)
    force_angle = rng.uniform(0, 1.4)
    for i in range(1, modes):
        if rng.random() < 0.5:  # close to the one before, and as flexible
            omega[i] = omega[i - 1] * (1 + rng.choice([-1, 1]) * log_uniform(1e-4, 0.1))
            zeta[i] = np.clip(zeta[i - 1] * log_uniform(0.5, 2), 0.0005, 0.2)
            stiffness[i] = stiffness[i - 1] * log_uniform(0.5, 2)
            if rng.random() < 0.5:  # and pushed the other way
                angle[i - 1], angle[i] = force_angle / 2, (force_angle - np.pi) / 2
    half = log_uniform(1e-4, 3e-3)
    ratio = 0 if straight else log_uniform(1e-3, 0.95)
    return Case(
        omega,
        zeta,
        stiffness,
        angle,
        force_angle,
        present=half * (1 + ratio),
        previous=-half * (1 - ratio),
        coefficient=log_uniform(3e8, 3e9),
        speed=log_uniform(50, 100_000) * np.pi / 30,
        diameter=log_uniform(0.02, 0.2),
        damping=log_uniform(1e3, 2e6) if damping else 0.0,
        wear=log_uniform(5e-6, 3e-4) if wear else 0.0,
        exponent=log_uniform(0.3, 3),
    )
