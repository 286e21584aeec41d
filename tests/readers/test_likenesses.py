"""Small likenesses of public files, as they are and as people save them again."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from jaxchatter import ChatterWarning, InputError
from jaxchatter.readers import Record, read_measurement, read_record
from jaxchatter.signals import detect_chatter, fit_modes
from tests.readers.files import SAVED_AGAIN, lms_frf, receptance, saved

SAMPLES = Path(__file__).parent / "samples"


def assert_mode(fit, *expected):
    (mode,) = fit.modes
    assert [estimate.value for estimate in mode] == pytest.approx(expected, rel=1e-3)


@SAVED_AGAIN
def test_units_below_a_line_that_announces_them(tmp_path, change, encoding):
    path = saved(SAMPLES / "analyser.txt", tmp_path, change, encoding)
    assert_mode(fit_modes(path, unit="(m/s^2)/N", axis_unit="Hz"), 730, 0.03, 1.2e7)
    with pytest.raises(InputError, match="give --unit"):
        fit_modes(path)


@SAVED_AGAIN
def test_a_hammer_and_a_sensor_in_two_files(tmp_path, change, encoding):
    paths = tuple(saved(SAMPLES / name, tmp_path, change, encoding) for name in ("hammer.txt", "sensor.txt"))
    assert_mode(fit_modes(paths, unit="(m/s^2)/N", axis_unit="s"), 520, 0.03, 1e7)


def test_the_units_of_two_files_are_asked_for_and_not_guessed():
    paths = SAMPLES / "hammer.txt", SAMPLES / "sensor.txt"
    with pytest.raises(InputError, match=r'--unit "g/N".*--axis-unit'):
        fit_modes(paths)
    assert_mode(fit_modes(paths, unit="g/N", sample_rate=8000), 520, 0.03, 1e7 / 9.80665)
    assert_mode(fit_modes(paths, units={"hammer": "lbf", "sensor": "m/s^2"}, axis_unit="s"), 520, 0.03, 4.448e7)


def test_a_loggers_timestamps_and_rate(tmp_path):
    variables = loadmat(SAMPLES / "logger.mat", simplify_cells=True)
    savemat(tmp_path / "rate.mat", {"DATA": variables["data"], "INFO": {"RATE": 4000.0, "RANGE": [-10, 10]}})
    for path in (SAMPLES / "logger.mat", tmp_path / "rate.mat"):
        found = detect_chatter(path, 4800)
        assert (found.label, found.speed) == ("stable", pytest.approx(4800, rel=0.01))


def test_a_complex_vector_is_an_frf_if_the_unit_says_so():
    options = {"record": "yspec", "unit": "m/N", "first_frequency": 0, "frequency_step": 2}
    assert_mode(fit_modes(SAMPLES / "complex.mat", **options), 640, 0.03, 9e6)


def test_cell_arrays_of_version_7_3():
    old, new = (read_measurement(SAMPLES / name) for name in ("cells_7.mat", "cells_73.mat"))
    assert [record.name for record in new] == [record.name for record in old] == ["H.1", "H.2"]
    for one, other in zip(old, new, strict=True):
        np.testing.assert_array_equal([one.axis, one.values], [other.axis, other.values])


def test_a_cell_that_holds_itself_is_refused(tmp_path):
    (path := tmp_path / "loop.mat").write_bytes((SAMPLES / "cells_73.mat").read_bytes())
    with h5py.File(path, "r+") as file:
        file["H"][0, 0] = file["H"].ref
    with pytest.raises(InputError, match="damaged"):
        read_measurement(path)


@pytest.mark.filterwarnings("ignore:.*cross FRF")
def test_a_cross_frf_is_given_for_the_positive_axes():
    minus, plus = (read_record(SAMPLES / f"cross_{sign}_y.uff", "frf") for sign in ("minus", "plus"))
    np.testing.assert_array_equal(minus.receptance(), plus.receptance())


@pytest.mark.filterwarnings("error")
def test_a_test_lab_cross_frf_keeps_its_sign_and_says_so(save):
    def read(response, reference):
        directions = f"Point direction\t{response}\t\t\nReference point direction\t{reference}\t\t\n"
        return read_record(save(directions + lms_frf()), "frf").receptance()

    with pytest.warns(ChatterWarning, match="its directions are x and -y, but its sign is kept"):
        reversed_reference = read("+X", "-Y")
    for directions in [("+X", "+Y"), ("-X", "-Y"), ("+Y", "-Y")]:
        np.testing.assert_array_equal(read(*directions), reversed_reference)


def test_a_scale_that_cannot_be_applied_is_named():
    with pytest.raises(InputError, match='"Force": its scale, of the type "Reciprocal"'):
        read_measurement(SAMPLES / "reciprocal_scale.tdms")


def test_channels_keep_their_own_starts():
    assert [record.axis[0] for record in read_measurement(SAMPLES / "start_times.tdms")] == pytest.approx([0, 8e-4])


@pytest.mark.parametrize(("lag", "direction", "sign"), [(5, "y", 1), (-5, "-y", -1)])
def test_a_hit_allows_for_each_channels_start_and_direction(lag, direction, sign):
    (time, force), (_, motion) = (np.loadtxt(SAMPLES / name).T for name in ("hammer.txt", "sensor.txt"))
    first, second = slice(max(-lag, 0), None), slice(max(lag, 0), None)
    hammer = Record("tap", "hammer", "time", force[first], "N", time[first], "s", response=direction)
    sensor = Record("tap", "sensor", "time", motion[second], "m/s^2", time[second], "s", response="x")
    fit = fit_modes((hammer, sensor), band=(300, 800))
    np.testing.assert_allclose(fit.receptance, sign * receptance(fit.frequency, [(520, 0.03, 1e7)]), rtol=0.02)
