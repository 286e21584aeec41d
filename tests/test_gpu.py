"""The GPU's kernels with no GPU: interpreted on a CPU, and lowered for CUDA."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxchatter
from jaxchatter.solvers._kernels import TRIED
from tests.sweep.cases import traced_pass

pytestmark = pytest.mark.skipif(not TRIED, reason="this release of JAX gets plain loops")

REFERENCE = Path(__file__).parent / "reference"
SPEEDS = {"sweep.spindle.speed": {"start": "300 rpm", "stop": "3000 rpm", "num": 300}}
SLOPES = {"solve.sensitivity": ["spindle.speed", "force.tangential", "cut.radial_depth"]}
# Each kernel's study: a reference, with changes
CASES = {
    "turning, the quick pass": ("five_axis", SPEEDS),
    "turning, the full search": ("sensitivity", {}),
    "turning, a search in depth": ("insert", {}),
    "turning, the dominant root": ("two_directions_stable", {"solve.outputs": ["stable", "growth_rate"]}),
    "milling, the series": ("milling_slot", {}),
    "milling, the series' verdict": ("milling_slot", {"solve.outputs": ["stable"]}),
    "milling, kicks": ("end_mill_pitch", SLOPES),
    "milling, unlike helices": ("variable_helix", {}),
    "milling, a corner and thin chips": ("ball_nose", {"force.exponent": 0.2, "cut.feed": "0.1 mm"}),
    "milling, float32": ("end_mill_helix", {"solve.precision": "float32"}),
}


def study(case):
    name, changes = CASES[case]
    return jaxchatter.load_study(REFERENCE / f"{name}.toml").replace(changes)


RARER = ("turning, a search in depth", "turning, the dominant root", "milling, float32")
RARER += ("milling, a corner and thin chips", "milling, the series' verdict")
EVERY_CASE = [pytest.param(case, marks=[pytest.mark.thorough] * (case in RARER)) for case in CASES]


@pytest.mark.parametrize("case", EVERY_CASE)
def test_interpreted_kernels_give_the_references_and_the_cpus_answers(case, tmp_path):
    script = f"from {__name__} import study; study({case!r}).write({str(tmp_path / 'out.nc')!r})"
    environment = {**os.environ, "JAXCHATTER_INTERPRET_GPU": "1"}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[1], check=True)
    found = xr.load_dataset(tmp_path / "out.nc")
    assert (found.status == 0).all()
    xr.testing.assert_allclose(found, study(case).run(), rtol=1e-4 if "float32" in case else 1e-6, atol=0)
    if not CASES[case][1].keys() & {"sweep.spindle.speed", "force.exponent"}:
        table, expected = found.to_dataframe().reset_index(), pd.read_csv(REFERENCE / f"{CASES[case][0]}.csv")
        for column in expected.columns.intersection(table.columns):
            np.testing.assert_allclose(table[column] * 1.0, expected[column] * 1.0, rtol=1e-3, err_msg=column)


@pytest.mark.parametrize("case", EVERY_CASE)
def test_a_sweep_lowers_for_cuda_to_kernels_with_no_library_call(case):
    traced = traced_pass(study(case).to_sweep(), 0, memory=2**36)[1]
    calls = set(re.findall(r"custom_call @([\w$.]+)", traced.lower(lowering_platforms=("cuda",)).as_text()))
    assert {name for name in calls if "triton" not in name} <= {"AllocateBuffer", "mhlo.topk"}
    assert any("triton" in name for name in calls)
