"""Cuts for the tests of the papers' methods, and Park's harmonic balance by brute force."""

import numpy as np
from scipy.optimize import fsolve

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.turning import Turning

RPM = np.pi / 30


def modes(*rows):
    """From rows of frequency in Hz, damping ratio, stiffness and angle in degrees."""
    frequency, damping_ratio, stiffness, angle = np.array(rows, float).T
    return Modes(2 * np.pi * frequency, damping_ratio, stiffness, np.radians(angle))


BAR = modes((540, 0.013, 6.6e6, 0))
GROOVING_TOOL = modes((111, 0.054, 5.6e6, 0))


def straight(structure, rpm, width=1e-3, coefficient=1e9, **others):
    return Turning(structure, Chip(np.float64(width), np.float64(-width)), coefficient, rpm * RPM, **others)


def balanced_cycle(rpm, amplitude, beta1, beta2, c1, c2, contact_time=0.0, exponent=1.0):
    """The least k_c / k_m of (5-20) to (5-22) as printed, for `BAR`, with its frequency and bias.

    Newton's method starts on both sides of every lobe within a third of the natural frequency.
    """
    natural, zeta, period = BAR.omega[0], BAR.damping_ratio[0], 60 / rpm
    nodes, weights = np.polynomial.legendre.leggauss(40)
    u = ((nodes + 1) / 2) ** 2
    load = weights * (nodes + 1) / 2 * (1 + np.cos(np.pi * u**exponent))
    theta = -u * contact_time

    def equations(x):
        ratio, w, a0 = x[0], x[1] / period, x[2] * amplitude
        cos, sin, late = np.cos(w * period), np.sin(w * period), w * (theta - period)
        now, cubic = w * theta, 0.75 * c2 * amplitude**2
        real = (
            np.cos(now) - 3 * cos * np.cos(now) - sin * np.sin(now) + (3 * cos - 1) * np.cos(late) - sin * np.sin(late)
        )
        imag = (
            np.sin(now) - 3 * cos * np.sin(now) + sin * np.cos(now) + (3 * cos - 1) * np.sin(late) + sin * np.cos(late)
        )
        mean = amplitude**2 * ratio * c1 * (1 - cos) * load.sum() + beta1 * (a0**2 + amplitude**2 / 2)
        spring = 2 * beta1 * a0 + beta2 * (3 * a0**2 + 0.75 * amplitude**2)
        return [
            (mean + beta2 * (a0**3 + 1.5 * amplitude**2 * a0) + a0) / amplitude,
            ratio * load @ (np.cos(now) - np.cos(late) + cubic * real) + spring - (w / natural) ** 2 + 1,
            ratio * load @ (np.sin(now) - np.sin(late) + cubic * imag) + 2 * zeta * w / natural,
        ]

    best = (np.inf, np.nan, np.nan)
    for lobe in range(int(0.85 * natural * period / (2 * np.pi)), int(1.2 * natural * period / (2 * np.pi)) + 1):
        for share, ratio in ((0.55, 0.1), (0.75, 0.03), (0.9, 0.05), (0.97, 0.3), (0.45, 0.2)):
            x, *_ = fsolve(equations, [ratio, 2 * np.pi * (lobe + share), 0], full_output=True, xtol=1e-13)
            if np.abs(equations(x)).max() < 1e-10 and 0 < x[0] < best[0] and abs(x[2]) < 1:
                best = (x[0], x[1] / period, x[2] * amplitude)
    return best
