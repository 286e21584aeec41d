from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxchatter

REFERENCE = Path(__file__).parents[1] / "reference"
TURNING = ["boring_bar", "crowded_modes", "facing_wear", "five_axis", "flexure", "two_directions"]


def compare(name, tolerance, changes=None):
    result = jaxchatter.load_study(REFERENCE / f"{name}.toml").replace(changes or {}).run()
    assert (result.status == 0).all()
    found, expected = result.to_dataframe().reset_index(), pd.read_csv(REFERENCE / f"{name}.csv")
    for column in expected:
        np.testing.assert_allclose(found[column].astype(float), expected[column], rtol=tolerance, err_msg=column)


@pytest.mark.parametrize("name", [*TURNING, "two_directions_stable"])
def test_turning(name):
    compare(name, 1e-8)


def test_sensitivity():
    compare("sensitivity", 1e-3)


@pytest.mark.parametrize("name", ["boring_bar", "crowded_modes", "five_axis", "two_directions", "two_directions_stable"])
def test_float32(name):
    compare(name, 1e-3, {"solve.precision": "float32"})
