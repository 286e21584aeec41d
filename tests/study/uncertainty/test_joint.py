"""Joint samples from a file. The limit of a lathe goes with k / K, so on a ridge of both it is nearly constant."""

import h5netcdf
import numpy as np
import pytest
import xarray as xr

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.analysis import best_speeds, propagate_uncertainty
from tests.identify import lathe

K, STIFFNESS = "force_coefficient", "modes_tool_stiffness"
_RANDOM = np.random.default_rng(0)
ALONG, ACROSS = np.exp(0.3 * _RANDOM.normal(size=200)), np.exp(0.02 * _RANDOM.normal(size=200))
RIDGE = {K: 2e9 * ALONG, STIFFNESS: 7e6 * ALONG * ACROSS}


def write(folder, variables, engine="h5netcdf", **attrs):
    dataset = xr.Dataset({name: ("sample", values) for name, values in variables.items()}, attrs=attrs)
    dataset.to_netcdf(folder / "x.nc", engine=engine)


def study(folder, **tables):
    document = lathe.study()
    del document["fit"], document["force"]["process_damping"]
    document["cut"]["feed"] = "0.1 mm"
    sweep = {"spindle.speed": {"start": "8500 rpm", "stop": "9500 rpm", "num": 41}}
    return Study(
        document | {"sweep": sweep, "solve": {"limit": "cut.width"}, "uncertainty": {"file": "x.nc"}} | tables, folder
    )


def test_bands_and_safe_speeds_keep_to_a_ridge(tmp_path):
    write(tmp_path, RIDGE)
    bands = propagate_uncertainty(ridge := study(tmp_path), [5, 95])["limit_percentile"]
    expected = lathe.limit(9000, 0)[0] * np.quantile(ACROSS, [0.05, 0.95], method="inverted_cdf")
    assert bands.sel(spindle_speed=9000).values == pytest.approx(expected, rel=1e-6)
    pocket = best_speeds(ridge, count=1, risk=0.05, drift=0)[0]
    assert pocket.limit == pytest.approx(lathe.limit(pocket.speed, 0)[0] * np.quantile(ACROSS, 0.05), rel=0.005)

    write(tmp_path, RIDGE | {K: RIDGE[K][::-1]})  # each parameter as before, but not together
    assert propagate_uncertainty(study(tmp_path), [5])["limit_percentile"].sel(spindle_speed=9000) < 0.6 * expected[0]


def test_safe_speeds_allow_for_the_fitted_scatter(tmp_path, monkeypatch):
    """The two spreads are lognormal, and so is their product."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path, RIDGE | {"scatter": np.full(200, 0.25)}, margin="cut.width")
    for source in (study(tmp_path), study(tmp_path).run()):
        pocket = best_speeds(source, count=1, risk=0.05, drift=0)[0]
        expected = lathe.limit(pocket.speed, 0)[0] * np.exp(-1.645 * np.hypot(0.25, 0.02))
        assert pocket.limit == pytest.approx(expected, rel=0.03)
    write(tmp_path, RIDGE | {"scatter": np.full(200, 0.01)}, margin="growth_rate")  # which says nothing of a limit
    pocket = best_speeds(study(tmp_path), count=1, drift=0)[0]
    assert pocket.limit == pytest.approx(lathe.limit(pocket.speed, 0)[0] * np.exp(-1.645 * 0.1), rel=0.02)


@pytest.mark.parametrize("count", [50, 450])
def test_fewer_or_more_samples_are_whole_too(tmp_path, count):
    write(tmp_path, RIDGE)
    damping = {"distribution": "lognormal", "relative_std": 0.1}
    table = {"file": "x.nc", "samples": count, "modes.tool.damping_ratio": damping}
    drawn = study(tmp_path, uncertainty=table).grid_kernel.description.swept
    pairs = list(zip(drawn["force.coefficient"], drawn["modes.tool.stiffness"], strict=True))
    assert set(pairs) <= set(zip(*RIDGE.values(), strict=True))
    assert (len(pairs), len(set(pairs)), len(set(drawn["modes.tool.damping_ratio"]))) == (count, min(count, 200), count)


def test_a_value_that_the_samples_override_is_named(tmp_path):
    write(tmp_path, RIDGE)
    with pytest.warns(ChatterWarning, match=r"force.coefficient is 9.*take it from x.nc"):
        study(tmp_path, force={"coefficient": "9000 N/mm^2"})
    with pytest.warns(ChatterWarning, match="force.coefficient is in uncertainty.file"):
        study(tmp_path).replace({"force.coefficient": "2100 N/mm^2"})
    write(tmp_path, RIDGE, converged=0)
    with pytest.warns(ChatterWarning, match="did not converge"):
        study(tmp_path)


def test_samples_of_a_derived_parameter_are_refused(tmp_path):
    write(tmp_path, RIDGE)
    derived = {"force.coefficient": "2 * variables.half"}
    with pytest.raises(InputError, match=r"x\.nc: force\.coefficient follows from its formula"):
        study(tmp_path, force={}, variables={"half": "1000 N/mm^2"}, derived=derived)


@pytest.mark.parametrize(
    ("variables", "attrs", "message"),
    [
        ({K: [2e9]}, {}, "it has 1 samples"),
        ({K: [2e9, 1e9j]}, {}, "no netCDF file of numbers"),
        ({K: [2e9, 1e9]}, {"cuts": "many"}, "damaged"),
        ({K: [2e9, 1e9], "force.coefficient": [2e9, 1e9]}, {}, "force.coefficient twice"),
        ({K: [2e9, 1e9], "wrong_labels": [0.1, 0.9]}, {}, "wrong_labels is out of range"),
        ({K: [2e9, 1e9], "scatter": [0.1, 0.1], "error_mean": [0.1, 0.1]}, {}, "damaged"),
        ({"scatter": [0.1, 0.1]}, {}, "nothing in it is a parameter"),
        ({"force_tangential": [2e9, 1e9]}, {}, '"force_tangential" is no parameter of this study'),
    ],
)
@pytest.mark.filterwarnings("ignore:You are writing invalid netcdf")
def test_foreign_files(tmp_path, variables, attrs, message):
    write(tmp_path, variables, **attrs)
    with pytest.raises(InputError, match=message):
        study(tmp_path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.filterwarnings("ignore:Cannot close a netcdf_file")
def test_truncated_files(tmp_path, engine):
    write(tmp_path, RIDGE, engine)
    whole = (tmp_path / "x.nc").read_bytes()
    for size in np.linspace(0, len(whole) - 1, 12).astype(int):
        (tmp_path / "x.nc").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"uncertainty\.file.*damaged"):
            study(tmp_path)


def test_a_small_file_that_claims_terabytes_is_not_read(tmp_path):
    with h5netcdf.File(tmp_path / "x.nc", "w") as file:
        file.dimensions = {"sample": 10**12}
        for name in ("sample", K):
            file.create_variable(name, ("sample",), float, chunks=(1024,))
    with pytest.raises(InputError, match="1,000,000 at most"):
        study(tmp_path)
