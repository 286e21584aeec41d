"""Milling at many depths for the price of one.

With straight, evenly spaced teeth at a constant speed, a Floquet solution has y(t − τ) = w y(t), where w = 1/μ. It
therefore solves an ordinary differential equation, in which the depth a appears only as z = a (1 − w). That
equation's small transition matrix Φ(z) is found once, as a power series in z. At each depth the multipliers are then
the roots of a polynomial:

    F(w) = det(I − w Φ(a − a w)) = 0.

The root is checked against a second polynomial, from a cruder rule and a shorter series. The series cancels badly for
deep cuts at low speeds. The check shows that too, and such points are left NOT_CONVERGED for the general solver.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxchatter.physics._complex import Complex
from jaxchatter.physics.milling import Milling
from jaxchatter.solvers._fusion import stored
from jaxchatter.solvers._implicit import implicit
from jaxchatter.solvers.periodic import _polynomial
from jaxchatter.solvers.periodic._mesh import ElementMesh, demand, rule
from jaxchatter.solvers.periodic._milling import MillingModel
from jaxchatter.solvers.periodic._model import Resolution
from jaxchatter.solvers.periodic._scheme import CAUTION, status_of
from jaxchatter.solvers.periodic._stability import Stability
from jaxchatter.solvers.periodic._systems import as_arrays
from jaxchatter.solvers.periodic._transition import chirp

_UNIT = 1e-3  # of depth, in m. In it, no power that matters leaves the range of a float64.
_SHORTER = 2  # terms that the checking series lacks


class Expansion(NamedTuple):
    """The sizes to compile for: the series in z has `terms`, and the polynomial in w has `coefficients`."""

    elements: int
    nodes: int  # in each
    directions: int
    terms: int
    coefficients: int


def model_at(cut: Milling, expansion: Expansion, depth: Any = _UNIT) -> MillingModel:
    return MillingModel(cut._replace(depth=depth), Resolution(expansion.elements, directions=expansion.directions))


def _transition(model: MillingModel, expansion: Expansion, checking: Any) -> Array:
    """Φ's series, (terms, states, states). With the free motion factored out, each term is an integral of the last."""
    gauss, index, count = rule(checking, expansion.nodes), jnp.zeros((), jnp.int32), expansion.elements
    structure, mesh = model.motion, ElementMesh.of(model, index, count)
    angle = mesh.angles(gauss)
    force = model.terms(index, angle, mesh.middle).present * mesh.length[:, None, None, None]
    drive, read = structure.drive(angle), structure.read(angle)
    # The nodes lie along the last axis, so that integrating is one product of matrices for a whole batch.
    drive, force, read = (jnp.moveaxis(x.reshape(angle.size, *x.shape[2:]), 0, -1) for x in (drive, force, read))
    drive, read = stored((_product(drive, force), read))
    earlier = jnp.kron(np.tri(count, k=-1), jnp.broadcast_to(gauss.weights, gauss.integral.shape))
    integral, whole = jnp.kron(np.eye(count), gauss.integral) + earlier, jnp.tile(gauss.weights, count)

    def following(motion: Array, _: None) -> tuple[Array, Array]:
        rate = _product(drive, motion)
        return _product(read, rate @ integral.T), rate @ whole

    series = jnp.concatenate([jnp.eye(structure.size)[None], lax.scan(following, read, length=expansion.terms - 1)[1]])
    return structure.advance(model.block, series)


def _product(left: Array, right: Array) -> Array:
    """Of small matrices, at each node of the last axis."""
    return sum(left[:, k, None] * right[k] for k in range(len(right)))  # type: ignore[return-value]


def _determinant(series: Array, volume: Array) -> Array:
    """c[m, k] in det(I − w Φ(z)) = Σ c wᵐ zᵏ, by Faddeev and LeVerrier. det Φ is the `volume` at every z."""
    terms, size, _ = series.shape
    first, identity = np.eye(1, terms), jnp.eye(size)
    rows: list[Any] = [first, -jnp.trace(series, axis1=1, axis2=2)[None]]
    if size > 2:
        lag = np.arange(terms)[:, None] - np.arange(terms)
        toeplitz = (series[np.maximum(lag, 0)] * (lag >= 0)[..., None, None]).swapaxes(1, 2).reshape(terms * size, -1)

        def following(carry: tuple[Array, Array], order: Array) -> tuple[tuple[Array, Array], Array]:
            product = (toeplitz @ (carry[0] + carry[1][:, None, None] * identity).reshape(-1, size)).reshape(
                series.shape
            )
            row = -jnp.trace(product, axis1=1, axis2=2) / order
            return (product, row), row

        rows.append(lax.scan(following, (series, rows[1][0]), jnp.arange(2.0, size))[1])
    return jnp.concatenate([*rows, first * volume])


def expand(cut: Milling, expansion: Expansion, checking: Any) -> Array:
    """G[j, k] in F(w) = Σ G wʲ aᵏ. It does not depend on `cut.depth`."""
    model, terms = model_at(cut, expansion), expansion.terms
    volume = jnp.exp(-2 * jnp.sum(cut.structure.decay) * model.period)
    determinant = stored(_determinant(_transition(model, expansion, checking), volume))
    determinant = determinant * (np.arange(terms) < terms - _SHORTER * checking)
    size = expansion.coefficients
    binomial = np.array([[(-1.0) ** j * math.comb(k, j) for k in range(terms)] for j in range(size)])
    table = sum(row * (np.eye(size, k=-order) @ binomial) for order, row in enumerate(determinant))
    return table * (np.arange(size) < size - _SHORTER * checking)[:, None]


def expand_both(cut: Milling, expansion: Expansion) -> Array:
    return lax.map(partial(expand, lax.stop_gradient(cut), expansion), jnp.array([False, True]))


def at_depth(table: Array, depth: Any) -> Array:
    """F's coefficients."""
    exponents, base = np.arange(table.shape[-1]), jnp.asarray(depth / _UNIT, table.dtype)
    powers = jnp.ones(len(exponents), table.dtype)
    for bit in range((len(exponents) - 1).bit_length()):
        powers, base = powers * jnp.where(exponents >> bit & 1, base, 1), base * base
    return table @ powers


def _in_float32(tables: Array, depth: Array) -> tuple[Array, Array]:
    """Both polynomials, where the crude one is also off by as much as rounding may have changed either.

    The depth's unit is one at which the series' terms are about level, so that they stay within a float32's range.
    """
    sizes, exponents = jnp.abs(tables[0]).max(0), np.arange(tables.shape[-1])
    unit = jnp.exp(-jnp.max(jnp.log(sizes[2:] + 1e-300) / exponents[2:]))
    scaled, depth = (tables * unit**exponents).astype(np.float32), (depth / unit).astype(np.float32)
    with jax.default_matmul_precision("highest"):
        (fine, crude), rounding = at_depth(scaled, depth), at_depth(jnp.abs(scaled[0]), jnp.abs(depth))
    signs = np.sign(chirp(np.arange(len(fine)) + 0.5)).astype(np.float32) * (np.arange(len(fine)) > 0)
    return fine, crude + 2 * np.finfo(np.float32).eps * signs * rounding


class SeriesRoot(NamedTuple):
    """The dominant w, with w F′(w) and the relative error of |w|."""

    value: Complex
    slope: Complex
    error: Array

    @property
    def log_radius(self) -> Array:
        return -jnp.log(self.value.norm()) / 2

    @property
    def phase(self) -> Array:
        return lax.complex(self.value.re, jnp.abs(self.value.im)) / abs(self.value)


def dominant_root(fine: Array, crude: Array, slack: Array, sign_alone: bool) -> tuple[SeriesRoot, Array]:
    """Of the `fine` polynomial, and whether the `crude` one has the same radius within the `slack`."""
    degree = jnp.full(1, len(fine) - 1, jnp.int32)
    found, agrees = _polynomial.dominant_multiplier(fine[:, None], degree, crude[:, None], slack[None], sign_alone)
    root = Complex(found.re[0], found.im[0]).inverse()
    value, slope = _polynomial.value_and_slope(crude, root)
    error = jnp.where(agrees[0], jnp.fmin(jnp.sqrt(value.norm() / slope.norm()), slack), jnp.inf)
    return as_arrays(SeriesRoot(root, slope, error)), agrees[0]


def log_radius(expansion: Expansion, cut: Milling, root: SeriesRoot) -> Array:
    """log ρ at the `root`, as a function of the cut. Forward mode shares its work among depths, as reverse cannot."""
    return implicit(partial(_radius_change, expansion), cut, root.log_radius, root)


def _radius_change(expansion: Expansion, cut: Milling, tangent: Milling, _: Array, root: SeriesRoot) -> Array:
    """d log ρ = Re(dF / w F′)."""
    simple = root.slope.norm() > 1e-14
    first = Complex(*(jnp.where(simple, part, 0) for part in (root.slope.inverse().re, root.slope.inverse().im)))
    weights = lax.scan(lambda term, _: (term * root.value, term.re), first, length=expansion.coefficients)[1]
    change = jax.jvp(lambda cut: at_depth(expand(cut, expansion, False), cut.depth), (cut,), (tangent,))[1]
    return jnp.sum(weights * change)


def model_status(cut: Milling, expansion: Expansion) -> Array:
    """Whether the cut is inside the model, and whether the expansion's mesh has an element for each of its segments."""
    model = model_at(cut, expansion)
    status = status_of(model.valid, model.fits & (demand(model)[1] <= expansion.elements))
    return stored(status.astype(jnp.float32)).astype(jnp.int8)


def series_stability(
    cut: Milling, expansion: Expansion, tolerance: float, dtype: str = "float64", sign_alone: bool = False
) -> Stability:
    """The cut has real modes, and no helix, process damping or variation. The `dtype` is that of each depth's work.

    For the `sign_alone` of log ρ, only `stable` and `status` are to be read.
    """
    cut = as_arrays(cut)
    tables, depth = expand_both(cut, expansion), lax.stop_gradient(jnp.asarray(cut.depth))
    fine, crude = at_depth(tables, depth) if dtype == "float64" else _in_float32(tables, depth)
    root, agrees = dominant_root(fine, crude, jnp.asarray(tolerance / CAUTION, fine.dtype), sign_alone)
    status = jnp.maximum(model_status(cut, expansion), status_of(True, agrees))
    period = stored(model_at(cut, expansion).period)
    return Stability.of(log_radius(expansion, cut, root), root.phase, None, period, root.error, status)
