"""Files from other people's labs. These tests are skipped where the files are absent."""

import numpy as np
import pytest

from jaxchatter import InputError
from jaxchatter.readers import read_measurement
from tests.readers.files import real_file


@pytest.mark.parametrize(
    ("name", "kind", "points", "units"),
    [
        ("thu_robot_milling/FRF3y3y.txt", "frf", 1025, "g/N"),
        ("thu_robot_milling/FRF1y3y.txt", "frf", 1025, "g/N"),
        ("lvm_read/short.lvm", "time", 10, "N"),
        ("lvm_read/with_empty_fields.lvm", "time", 7, None),
        ("ubc_rahimi/data.mat", "time", 80018, None),
        ("vibrationtesting/case1.mat", "time", 4096, None),
        ("ufffiles_jl/dataset151_164_58_55.unv", "frf", 10, "(in/s^2)/lbf"),
        ("ufffiles_jl/dataset58_FRF.unv", "frf", 1600, "(m/s)/N"),
        ("pyuff/time-history-not-all-columns-filled.uff", "time", 13, "m/s²"),
    ],
)
def test_first_record(name, kind, points, units):
    record = read_measurement(real_file(name))[0]
    assert (record.kind, len(record.values), record.units) == (kind, points, units)


@pytest.mark.parametrize(
    "name",
    [
        *(f"ufffiles_jl/dataset58_{kind}.unv" for kind in ("FRF", "coh", "time")),
        *(f"ufffiles_jl/dataset58_case{case}_{form}.unv" for case in (3, 8) for form in ("ascii", "binary")),
        "ufffiles_jl/dataset58_ufb.ufb",
        "pyuff/non_ascii_header.uff",
    ],
)
def test_universal_files_agree_with_pyuff(name):
    path = real_file(name)
    pyuff = pytest.importorskip("pyuff")
    # pyuff cannot read an uneven binary axis, so that file is compared with its twin in text.
    sets = pyuff.UFF(str(path).replace("case8_binary", "case8_ascii")).read_sets()
    for record, expected in zip(read_measurement(path), sets if isinstance(sets, list) else [sets], strict=True):
        count = expected["num_pts"]  # pyuff keeps the zeros that fill the last line
        np.testing.assert_allclose(record.values, expected["data"][:count], rtol=1e-5)
        np.testing.assert_allclose(record.axis, expected["x"][:count], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("thu_robot_milling/EXP05.mat", "MATLAB table.*writetable"),
        ("pyuff/dataset_milestone_in_header.uff", "truncated: it declares 2,508,876 points and holds 42"),
    ],
)
def test_refusals(name, cause):
    with pytest.raises(InputError, match=cause):
        read_measurement(real_file(name))
