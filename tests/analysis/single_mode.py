"""A study of one mode, and its lobes from the textbook's closed form."""

import numpy as np

from jaxchatter import Study

FREQUENCY, STIFFNESS, DAMPING, COEFFICIENT = 600.0, 1e7, 0.03, 1e9
TEXT = """
operation = "turning"

[modes.tool]
frequency = "600 Hz"
stiffness = "10 N/um"
damping_ratio = 0.03

[cut]
feed = "0.1 mm"
workpiece_diameter = "10 mm"

[force]
coefficient = "1000 N/mm^2"

[sweep]
"spindle.speed" = { start = "4000 rpm", stop = "14000 rpm", num = 256 }

[solve]
limit = "cut.width"
"""


def study(changes=None):
    return Study(TEXT).replace(changes or {})


def limit(speed, frequency=FREQUENCY, damping=DAMPING):
    """b = −1 / (2 K Re G), at the ratio r > 1 that bisection finds for each of the lobes next to the floor."""
    waves = 60 * frequency / np.asarray(speed, float)[..., None]
    lobe = np.floor(waves * np.sqrt(1 + 2 * damping)) + np.arange(-2, 3)
    low, high = np.ones(lobe.shape), np.full(lobe.shape, 50.0)
    for _ in range(60):
        r = (low + high) / 2
        past = r * waves > lobe + 1 - np.arctan((r * r - 1) / (2 * damping * r)) / np.pi
        low, high = np.where(past, low, r), np.where(past, r, high)
    square = np.maximum(r * r - 1, 1e-300)
    return (STIFFNESS * (square**2 + (2 * damping * r) ** 2) / (2 * COEFFICIENT * square)).min(-1)


def least_limit(speed, band=0.011, **options):
    """Over the band of frequencies that `speeds` searches. A mode that falls keeps its mass."""
    factors = 1 + band * np.linspace(-1, 1, 45)
    return np.min([limit(speed, FREQUENCY * f, **options) * min(f, 1) ** 2 for f in factors], 0)
