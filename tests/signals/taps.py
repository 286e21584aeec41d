"""Made-up tap tests. The motion is integrated in time, so it shares nothing with the spectra that analyse it."""

from pathlib import Path

import numpy as np
from scipy import signal

FILES = Path(__file__).parent / "files"
RATE = 10240


def turned(frequency, modes):
    """The receptance of rows (frequency, damping ratio, stiffness, phase), from their poles and residues."""
    total, s = 0, 2j * np.pi * frequency
    for natural, damping, stiffness, phase in modes:
        pole = 2 * np.pi * natural * (1j * np.sqrt(1 - damping**2) - damping)
        residue = abs(pole) ** 2 / (2j * stiffness * pole.imag) * np.exp(1j * np.radians(phase))
        total = total + residue / (s - pole) + np.conj(residue) / (s - np.conj(pole))
    return total


def tap(modes, times, duration, sizes=None, noise=0.0, order=2, contact=5e-4, rate=RATE, seed=0):
    """The times, the force and the motion's derivative of this order, through an analyser's filter."""
    fine = np.arange(int(duration * rate) * 8) / (8 * rate)
    sizes = 200 + 30 * np.cos(np.arange(len(times))) if sizes is None else sizes
    force = sum(
        size * np.sin(np.pi * np.clip((fine - at) / contact, 0, 1)) for at, size in zip(times, sizes, strict=True)
    )
    motion = 0
    for natural, damping, stiffness in modes:
        omega = 2 * np.pi * natural
        system = [omega**2 / stiffness, *[0] * order], [1, 2 * damping * omega, omega**2]
        top, bottom, _ = signal.cont2discrete(system, fine[1], "foh")
        motion = motion + signal.lfilter(top.ravel(), bottom, force)
    both, rng = signal.resample_poly([force, motion], 1, 8, axis=1), np.random.default_rng(seed)
    return fine[::8], *(record + noise * abs(record).max() * rng.normal(size=len(record)) for record in both)


def save_tap(path, *columns, heading="time (s),hammer (N),acceleration (m/s^2)"):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=heading, comments="", fmt="%.9g")
    return path
