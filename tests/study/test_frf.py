"""[frf.NAME] gives the answers of the modes that the FRF was made from."""

import jax
import numpy as np
import pytest

from jaxchatter import ChatterWarning, InputError, Study
from jaxchatter.study._structure import structure
from jaxchatter.study._values import Values

MODES = [(620.0, 0.03, 1.2e7), (910.0, 0.02, 2e7)]
SPEEDS = {"spindle.speed": {"start": "400 rpm", "stop": "30000 rpm", "num": 24, "scale": "log"}}
TURNING = {
    "operation": "turning",
    "cut": {"workpiece_diameter": "50 mm"},
    "force": {"coefficient": "2000 MPa", "angle": "60 deg"},
    "sweep": SPEEDS,
    "solve": {"limit": "cut.width"},
}
MILLING = {
    "operation": "milling",
    "cutter": {"teeth": 3, "diameter": "10 mm"},
    "cut": {"radial_depth": "5 mm", "direction": "down"},
    "force": {"tangential": "800 MPa", "radial": "240 MPa"},
    "sweep": SPEEDS,
    "solve": {"limit": "cut.depth", "method": "zero_order"},
}


def receptance(f, modes):
    return sum(1 / (k * (1 - (f / fn) ** 2 + 2j * zeta * f / fn)) for fn, zeta, k in modes)


def save(folder, modes=MODES, step=2.0, top=3000, unit="g/N", sign=1):
    f = np.arange(0, top, step)
    values = sign * receptance(f, modes) * -((2 * np.pi * f) ** 2) / 9.80665
    header = "frequency (Hz),real,imaginary" if unit is None else f"frequency (Hz),real ({unit}),imaginary ({unit})"
    np.savetxt(folder / "tap.csv", np.c_[f, values.real, values.imag], delimiter=",", header=header, comments="")


def listed(modes=MODES, name="m", **direction):
    return {
        f"{name}{i}": {"frequency": f"{fn} Hz", "damping_ratio": zeta, "stiffness": f"{k} N/m", **direction}
        for i, (fn, zeta, k) in enumerate(modes)
    }


def tapped(folder, base=TURNING, **keys):
    return Study(base | {"frf": {"tool": {"file": "tap.csv", **keys}}}, folder)


def scanned_limit(rpm, work, damping, wear):
    """The least width and its frequency, from a dense scan of the equation with the tool's modes at 30°."""
    f = np.linspace(100, 2000, 40_000)
    s, tau = 2j * np.pi * f, 60 / rpm
    velocity = np.pi * 0.05 / tau
    tool, work = receptance(f, MODES), receptance(f, [work])
    nodes, weights = np.polynomial.legendre.leggauss(24)
    root = (nodes + 1) / 2  # √u
    lag = np.exp(-np.outer(s[::100] * wear / velocity, root**2)) @ ((1 + np.cos(np.pi * root)) * root * weights)
    force = 2e9 * np.interp(f, f[::100], lag) * (0.75 * tool + 0.5 * work)
    loop = force * (1 - np.exp(-s * tau)) + s * damping / velocity * (0.75 * tool + work)
    at = np.flatnonzero(loop.imag[1:] * loop.imag[:-1] < 0)
    real = loop.real[at] + np.diff(loop.real)[at] * loop.imag[at] / -np.diff(loop.imag)[at]
    return (-1 / real.min(), f[at[real.argmin()]]) if real.min() < 0 else (np.inf, np.nan)


def test_turning_with_wear_damping_and_a_listed_mode(tmp_path):
    save(tmp_path)
    work = (300.0, 0.04, 2.5e7)
    base = TURNING | {
        "force": TURNING["force"] | {"process_damping": "4e4 N/m"},
        "wear": {"length": "0.1 mm", "exponent": 0.5},
        "modes": listed([work], "work"),
    }
    result = tapped(tmp_path, base, angle="30 deg").run()
    limit, frequency = np.transpose([scanned_limit(rpm, work, 4e4, 1e-4) for rpm in result.spindle_speed.values])
    np.testing.assert_allclose(result.limit, limit, rtol=2e-4)
    np.testing.assert_allclose(result.chatter_frequency, frequency, atol=0.1)


def test_a_sharp_peak_between_coarse_lines_is_not_cut_off(tmp_path):
    save(tmp_path, [(503.0, 0.004, 1e7)], step=8.0)
    solve = {"limit": "cut.width", "outputs": ["limit_floor"], "sensitivity": ["force.angle"]}
    result = tapped(tmp_path, TURNING | {"sweep": {"spindle.speed": ["1000 rpm"]}, "solve": solve}).run()
    floor = 2 * 1e7 * 0.004 * 1.004 / (2e9 * 0.5)
    assert result.limit_floor.item() == pytest.approx(floor, rel=2e-3)
    assert result.d_limit_floor_d_force_angle.item() == pytest.approx(floor * np.sqrt(3) * np.pi / 180, rel=2e-3)


def test_gradients_stability_and_a_range(tmp_path):
    save(tmp_path)
    solve = {"limit": "cut.width", "limit_range": ["0.5 mm", "1 mm"], "outputs": ["limit", "stable"]}
    study = tapped(tmp_path, TURNING | {"solve": solve, "cut": {"width": "0.9 mm"}})
    speeds, angles = np.linspace(3000, 3500, 12)[:, None], np.array([0.0, 30.0])
    result = study.evaluate({"spindle.speed": speeds, "frf.tool.angle": angles})
    limit, status = np.asarray(result["limit"]), np.asarray(result["status"])
    assert set(status.ravel()) == {0, 3} and np.isinf(limit).any()
    np.testing.assert_array_equal(result["stable"], limit > 0.9e-3)

    free = tapped(tmp_path)
    point = {"spindle.speed": 3100.0, "frf.tool.angle": 10.0}
    solve = jax.jit(jax.value_and_grad(lambda point: free.evaluate(point)["limit"]))
    for path, slope in solve(point)[1].items():
        above, below = (solve(point | {path: point[path] + step})[0] for step in (0.01, -0.01))
        assert slope == pytest.approx((above - below) / 0.02, rel=1e-4)


def test_other_studies_go_through_fitted_modes(tmp_path):
    save(tmp_path)
    base = TURNING | {"cut": {"width": "1 mm"}, "solve": {"outputs": ["growth_rate"]}}
    with pytest.warns(ChatterWarning, match="frf.tool: this study uses it through 2 fitted modes"):
        study = tapped(tmp_path, base)
    kernel = study._kernel(frozenset())
    values = kernel.constants | {"frf.tool.angle": 90.0}
    modes = jax.jit(lambda values: structure(Values(kernel.description.setup, values)))(values)
    expected = [(2 * np.pi * fn, zeta, k, np.pi / 2) for fn, zeta, k in MODES]
    np.testing.assert_allclose(np.transpose(modes), expected, rtol=1e-6)


def test_zero_order_milling(tmp_path):
    save(tmp_path)
    base = MILLING | {"modes": listed([(700.0, 0.03, 2e7)], "x", direction="x")}
    direct = tapped(tmp_path, base, direction="y").run()
    modal = Study(base | {"modes": base["modes"] | listed(direction="y")}).run()
    np.testing.assert_allclose(direct.limit, modal.limit, rtol=5e-3)


def test_a_changed_file_is_another_study(tmp_path):
    save(tmp_path)
    before = tapped(tmp_path).to_sweep().fingerprint
    assert tapped(tmp_path).to_sweep().fingerprint == before
    save(tmp_path, MODES[:1])
    assert tapped(tmp_path).to_sweep().fingerprint != before


@pytest.mark.parametrize(
    ("saved", "keys", "cause"),
    [
        ({"sign": -1}, {}, "the sign is flipped"),
        ({}, {"band": ["100 Hz", "630 Hz"]}, "ends at 630 Hz within a resonance"),
    ],
)
def test_warnings(tmp_path, saved, keys, cause):
    save(tmp_path, **saved)
    with pytest.warns(ChatterWarning, match=f"frf.tool: .*{cause}"):
        tapped(tmp_path, **keys)


@pytest.mark.parametrize(
    ("changes", "keys", "cause"),
    [
        ({}, {}, "frf.tool: .*tap.csv.*no unit.*`unit` in a study"),
        ({}, {"file": "gone.csv"}, "frf.tool: .*gone.csv: there is no such file"),
        ({}, {"unit": "g/N", "band": [100, 2000]}, "frf.tool.band: .*no unit"),
        ({}, {"unit": "g/N", "direction": "x"}, "frf.tool.direction: unknown key"),
        ({}, {"unit": "g/N", "record": "other"}, 'no record "other"'),
        ({"cut": {"width": "1 mm"}, "solve": {"method": "measured", "outputs": "growth_rate"}}, {}, "growth_rate"),
    ],
)
def test_refusals(tmp_path, changes, keys, cause):
    save(tmp_path, unit=None)
    with pytest.raises(InputError, match=cause):
        tapped(tmp_path, TURNING | changes, **keys)
