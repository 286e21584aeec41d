"""The studies in inputs/, and milling's averaged limit for them from the textbook."""

import tomllib
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jaxchatter import ChatterWarning
from tests.solvers.test_zero_order import textbook

INPUTS = Path(__file__).with_name("inputs")
ARCS = {"up": [0, 60], "down": [120, 180], "symmetric": 90 + np.degrees(np.arcsin(0.25)) * np.array([-1, 1])}


def document(name):
    return tomllib.loads((INPUTS / f"{name}.toml").read_text("utf-8"))


def averaged_limit(rpm, direction="down", teeth=4, y_mode=(1480, 6.5e6), tangential=800e6):
    """A 12 mm cutter at a radial depth of 3 mm, with a mode of 1,450 Hz and 6 N/µm in x."""
    omega = 2 * np.pi * np.array([1450, y_mode[0]])
    modes = {"omega": omega, "zeta": [0.03] * 2, "mass": np.array([6e6, y_mode[1]]) / omega**2, "angle": np.arange(2)}
    cut = {"tangential": tangential, "radial": 200e6, "pitch": [0] * teeth, "speed": rpm * np.pi / 30}
    return textbook(modes | cut | {"arcs": np.radians(ARCS[direction])})


@contextmanager
def told():
    """A list that holds the text of jaxchatter's warnings once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(warning.message) for warning in caught if warning.category is ChatterWarning]
