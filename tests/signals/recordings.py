"""Made-up recordings of cuts, with runout, noise, a wandering spindle and a resonance that colours them."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

RATE = 8000
STABLE = ("steady", "entry", "sag", "ringing", "mains", "pump in air", "wrong speed", "noisy lathe")
DISTURBED = ("talk", "talk in the air", "spindle stops", "machine starts", "silent start", "automatic gain")

CHATTER = ("onset", "drift", "start", "start on a lathe", "start under mains", "onset at a wrong speed")


class Recording(NamedTuple):
    signal: np.ndarray
    given: float
    speed: float
    teeth: int
    frequency: float
    onset: float


def talk(rng, t):
    """Syllables with a gliding pitch, and the resonance of a vowel."""
    sound, start, pitch = np.zeros(len(t)), rng.uniform(0, 1), rng.uniform(100, 220)
    while start < t[-1]:
        length, vowel = rng.uniform(0.1, 0.4), rng.uniform(350, 800)
        within = (t > start) & (t < start + length)
        part = (t[within] - start) / length
        phase = 2 * np.pi * np.cumsum(pitch * rng.uniform(0.9, 1.1) * (1 + rng.uniform(-0.2, 0.2) * part)) / RATE
        voice = sum(np.sin(n * phase) / (1 + ((n * pitch - vowel) / 150) ** 2) for n in range(1, 12))
        sound[within] = rng.uniform(0.5, 1.5) * voice * np.sin(np.pi * part)
        start += length + rng.exponential(0.15)
    return sound


def recording(kind, seed, seconds=4):
    rng, t = (
        np.random.default_rng([seed, (*STABLE, *CHATTER, *DISTURBED, "much runout").index(kind)]),
        np.arange(seconds * RATE) / RATE,
    )
    is_lathe = "lathe" in kind
    rotation, teeth = rng.uniform(*(8, 40) if is_lathe else (25, 200)), int(rng.integers(2, 7))
    inside = np.clip((t - rng.uniform(0.8, 1.3)) / 0.03, 0, 1)
    speed = rotation * (1 + 3e-4 * np.sin(2 * np.pi * rng.uniform(0.2, 1) * t) - 0.012 * inside * (kind == "sag"))
    if kind == "spindle stops":
        inside, speed = inside * (t < 2.3), speed * np.clip(1 - (t - 2.7) / rng.uniform(0.5, 4), 0, 1)
    if kind in ("machine starts", "automatic gain"):
        inside = inside * (t < 3)
    angle = 2 * np.pi * np.cumsum(speed) / RATE
    natural = rng.uniform(500, 1500)
    orders = np.arange(1, min(int(3000 / rotation), 8 * teeth) + 1)
    sizes = np.where(orders % teeth, rng.uniform(0.03, 0.3) * rng.uniform(0.3, 1, len(orders)), 1) / (
        1 + orders / teeth
    )
    if kind == "much runout":  # up to where one tooth does all the cutting, and each line as a room passes it on
        sizes = np.where(orders % teeth, rng.uniform(0.2, 1), 1) * rng.rayleigh(1, len(orders)) / (1 + orders / teeth)
    sizes /= np.abs(1 - (orders * rotation / natural) ** 2 + 0.3j * orders * rotation / natural)
    forced = sum(size * np.sin(n * angle + rng.uniform(0, 7)) for n, size in zip(orders, sizes, strict=True))
    forced = 0.2 * np.sin(angle) if is_lathe else forced / forced.std()
    # Chatter lies between two harmonics, and the teeth give it sidebands.
    frequency, onset = (natural // rotation + rng.uniform(0.2, 0.8)) * rotation, 0.0 if "start" in kind else 2.0
    drift = rng.choice([-1, 1]) * min(1.5 * rotation, 60) * np.clip(t - 2.2, 0, 1) * (kind == "drift")
    wave = np.sin(phase := 2 * np.pi * np.cumsum(frequency + drift) / RATE)
    wave = wave + 0.2 * np.sin(2 * phase) if is_lathe else wave * (1 + rng.uniform(0, 0.8) * np.cos(teeth * angle))
    signal = forced * (0.03 + inside if kind in ("entry", "sag", "ringing", "pump in air", "much runout") else 1)
    if kind in DISTURBED:
        signal *= 0.15 + inside * (kind != "talk in the air")
    if "talk" in kind:
        signal += rng.uniform(0.5, 3) * talk(rng, t)
    if kind in ("machine starts", "silent start", "automatic gain"):
        since = rng.uniform(1.5, 3.2) * (kind == "machine starts")
        signal += rng.uniform(0.3, 1) * (t > since) * np.sin(2 * np.pi * frequency * t)
    if kind in CHATTER:
        signal += rng.uniform(2.5, 6) * wave * (np.clip((t - onset) / 0.1, 0, 1) if onset else 1)
    if kind == "ringing":
        signal += 4 * wave * inside * np.exp(-np.cumsum(inside) / RATE / rng.uniform(0.03, 0.3))
    if "mains" in kind:
        signal += rng.uniform(1, 4) * np.sin(2 * np.pi * rng.choice([50, 60, 100, 120, 150]) * 1.0005 * t)
    if kind == "pump in air":
        signal += rng.uniform(1, 3) * np.sin(2 * np.pi * frequency * t)
    if kind == "noisy lathe":
        pole = np.exp(2 * np.pi * natural / RATE * (1j - rng.uniform(0.002, 0.02)))
        ringing = lfilter([1], [1, -pole], rng.standard_normal(len(t))).real
        signal += ringing / ringing.std() * (inside if seed % 2 else 1)
    signal += rng.uniform(0.02, 0.3) * rng.standard_normal(len(t))
    if kind == "silent start":
        signal *= np.clip((t - rng.uniform(0, 0.3)) / rng.uniform(0.01, 0.2), 0, 1)
    if kind == "automatic gain":
        memory = 1 / (rng.uniform(0.05, 0.5) * RATE)
        signal /= np.sqrt(lfilter([memory], [1, memory - 1], signal**2, zi=[signal[:800].var()])[0])
    error = rng.uniform(1.05, 1.7) ** rng.choice([-1, 1]) if "wrong" in kind else rng.uniform(0.99, 1.01)
    return Recording(signal, 60 * rotation * error, 60 * rotation, teeth, frequency, onset)


def is_right(kind, cut, found):
    """The speed, and either no chatter or one episode with its onset, end and frequency."""
    if abs(found.speed / cut.speed - 1) > 0.015 or len(found.episodes) != (kind in CHATTER):
        return False
    drift = 60 * (kind == "drift")
    return all(
        abs(episode.onset - cut.onset) < 0.2
        and episode.end > 3.7
        and abs(episode.frequency - cut.frequency) < 2 + drift
        for episode in found.episodes
    )
