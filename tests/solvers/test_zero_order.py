import jax
import numpy as np
import pytest

from jaxchatter.physics.modes import Frf, Modes
from jaxchatter.physics.structure import Structure
from jaxchatter.solvers.status import Status
from jaxchatter.solvers.zero_order import depth_limit
from tests.solvers.periodic.cuts import as_milling, random_milling, stacked


def receptances(cut, omega):
    w, zeta, mass = (np.asarray(cut[key])[:, None] for key in ("omega", "zeta", "mass"))
    modal = 1 / (mass * (w**2 - omega**2 + 2j * zeta * w * omega))
    return modal[cut["angle"] == 0].sum(0), modal[cut["angle"] != 0].sum(0)


def textbook(cut):
    omega = np.linspace(0.01, 4, 100_000) * cut["omega"].max()
    return lowest_lobe(cut, omega, np.stack(receptances(cut, omega), -1)[..., None] * np.eye(2))


def lowest_lobe(cut, omega, g):
    """Altintas and Budak's directional factors and lobes, on a dense scan."""
    ratio, teeth, p = cut["radial"] / cut["tangential"], len(cut["pitch"]), np.ravel(cut["arcs"])
    cos, sin = np.cos(2 * p), np.sin(2 * p)
    factors = [cos - 2 * ratio * p + ratio * sin, -sin - 2 * p + ratio * cos]
    factors += [-sin + 2 * p + ratio * cos, -cos - 2 * ratio * p - ratio * sin]
    (xx, xy), (yx, yy) = np.moveaxis(np.diff(factors).reshape(2, 2) / 2 @ g, 0, -1)
    root = np.sqrt((xx - yy) ** 2 + 4 * xy * yx)
    root *= np.cumprod(np.r_[1, np.where((root[1:] * root[:-1].conj()).real < 0, -1, 1)])
    best = np.inf
    for eigenvalue in (xx + yy + root, xx + yy - root):
        loop = (
            eigenvalue
            * teeth
            * cut["tangential"]
            / (8 * np.pi)
            * -np.expm1(-2j * np.pi * omega / (teeth * cut["speed"]))
        )
        at = np.flatnonzero(loop.imag[1:] * loop.imag[:-1] < 0)
        gain = loop.real[at] - loop.imag[at] * np.diff(loop.real)[at] / np.diff(loop.imag)[at]
        best = min(best, 1 / gain.max(initial=1e-9))
    return best


def test_random_cutters_against_the_textbook():
    random = np.random.default_rng(0)
    cuts = [random_milling(random, 4, 3, cycles) for cycles in np.geomspace(0.4, 40, 24)]
    found = jax.jit(jax.vmap(depth_limit))(stacked(map(as_milling, cuts)))
    np.testing.assert_allclose(found.value, [textbook(cut) for cut in cuts], rtol=1e-3)


def test_complex_residues_and_unequal_cross_terms():
    """Against the eigenvalues of the textbook's matrix times G, on a dense scan."""
    random = np.random.default_rng(2)
    cuts, expected = [], []
    for cycles in np.geomspace(0.5, 20, 8):
        cut = random_milling(random, 4, 3, cycles)
        poles = cut["omega"] * (1j - cut["zeta"])
        residues = np.exp(1j * random.uniform(-1, 1, 3)) / (2j * cut["omega"] * cut["mass"])
        moves, pushed = random.uniform(0, np.pi, (2, 3))
        cuts.append(as_milling(cut)._replace(modes=Structure.from_poles(poles, residues, moves, pushed)))
        omega = np.linspace(0.01, 4, 100_000) * cut["omega"].max()
        by_pole = residues / (1j * omega[:, None] - poles) + residues.conj() / (1j * omega[:, None] - poles.conj())
        g = np.einsum("wp,ip,jp->wij", by_pole, [np.cos(moves), np.sin(moves)], [np.cos(pushed), np.sin(pushed)])
        expected.append(lowest_lobe(cut, omega, g))
    cuts.append(cuts[0]._replace(modes=cuts[0].modes._replace(decay=-cuts[0].modes.decay)))
    found = jax.jit(jax.vmap(depth_limit))(stacked(cuts))
    np.testing.assert_allclose(found.value[:-1], expected, rtol=1e-3)
    assert found.status[-1] == Status.OUTSIDE_MODEL


def test_measured_frfs_and_their_derivative():
    cut = random_milling(np.random.default_rng(1), 4, 2, 3.0) | {"angle": np.array([0, np.pi / 2])}
    omega = np.linspace(0.3, 2, 20_000) * cut["omega"].max()
    frfs = [
        Frf(omega, receptance, angle) for receptance, angle in zip(receptances(cut, omega), cut["angle"], strict=True)
    ]
    bare = as_milling(cut)._replace(modes=Modes(*np.zeros((4, 0))))

    def limit(radial, frfs):
        found = depth_limit(bare._replace(radial=radial), frfs)
        return found.value, found.status

    solve = jax.jit(jax.value_and_grad(limit, has_aux=True))
    (value, _), slope = solve(cut["radial"], frfs)
    higher, lower = (textbook(cut | {"radial": cut["radial"] * factor}) for factor in (1.01, 0.99))
    assert value == pytest.approx(textbook(cut), rel=1e-4)
    assert slope == pytest.approx((higher - lower) / (0.02 * cut["radial"]), rel=1e-2)
    narrow = [Frf(omega[0] + 1e-9 * omega, np.full_like(frf.receptance, frf.receptance[0]), frf.angle) for frf in frfs]
    assert solve(cut["radial"], narrow)[0][1] == Status.OUTSIDE_MODEL
