"""Timing, and how far a kernel is from the machine's arithmetic limit."""

import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxchatter import ChatterWarning, Study
from jaxchatter.solvers.periodic import _resolution, _scheme, _stability, _systems
from jaxchatter.study.model._periodic import system_of
from jaxchatter.study.model._values import Values
from jaxchatter.sweep import Sweep

warnings.simplefilter("ignore", ChatterWarning)  # the benchmarks have coarse speeds and rigid directions
jax.config.update("jax_enable_compilation_cache", False)  # they time the compiling too

_ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "sqrt", "rsqrt", "integer_pow", "square"}


def best_seconds(job: Callable[[], Any], repeats: int = 5) -> float:
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def timed(study: Study, repeats: int = 5) -> tuple[float, xr.Dataset]:
    """Seconds for the whole grid once warm, and the result."""
    result = study.run()
    if result.status.any():
        raise SystemExit(f"{int((result.status != 0).sum())} points are flagged, so the time means nothing.")
    return best_seconds(study.run, repeats), result


def peak_rate(dtype: str = "float64") -> float:
    """Operations a second: about all that the device can do."""
    if jax.default_backend() == "cpu":
        matrix = np.ones((2048, 2048), dtype)
        return 2 * len(matrix) ** 3 / best_seconds(lambda: matrix @ matrix)
    # A GPU multiplies matrices in units that no other arithmetic can use, so it evaluates a long polynomial.
    x, degree = jnp.full(2**26, 0.5, dtype), 1024
    polynomial = jax.jit(lambda x: functools.reduce(lambda total, _: total * x + 0.25, range(degree), x))
    return 2 * degree * x.size / best_seconds(lambda: polynomial(x).block_until_ready())


def _count(jaxpr: Any) -> float:
    total = 0.0
    for equation in jaxpr.eqns:
        inner = max(map(_count, jax.extend.core.jaxprs_in_params(equation.params)), default=0)  # of a branch, or a body
        total += inner * equation.params.get("length", 1)
        if equation.primitive.name in _ARITHMETIC:
            total += math.prod(equation.outvars[0].aval.shape)
        if equation.primitive.name == "dot_general":
            summed = [equation.invars[0].aval.shape[axis] for axis in equation.params["dimension_numbers"][0][0]]
            total += 2 * math.prod(summed) * math.prod(equation.outvars[0].aval.shape)
    return total


def operations(function: Callable[..., Any], *args: Any) -> float:
    """In one call. A loop that runs until it converges counts once."""
    return _count(jax.make_jaxpr(function)(*args).jaxpr)


def operations_per_point(sweep: Sweep, shared_work: bool = False) -> float:
    """In the first pass, along the shared axis, with or without a share of the work that is done once for it."""
    point = {
        key: coordinate.values[0] for axis in sweep.axes for key, coordinate in axis.inputs.items()
    } | sweep.constants
    row = jax.vmap(lambda value: sweep.stages[0]({**point, sweep.shared: value}))
    two, one = (operations(row, np.ones(size)) for size in (2, 1))
    return two - one + shared_work * (2 * one - two) / sweep.shape[sweep.shared_axis]


def kick_operations(chart: Study) -> float:
    """For a spectral radius, counting the kicks alone: 14 operations for each pole, and 24 for the force.

    The kicks are those of the meshes and periods that a sample of the chart's points end with.
    """
    sweep, random = chart.to_sweep(), np.random.default_rng(0)
    points = {key: random.choice(values.values, 256) for axis in sweep.axes for key, values in axis.inputs.items()}
    setup = sweep.stages[0].setup
    systems = jax.vmap(lambda point: _systems.as_arrays(system_of(Values(setup, sweep.constants | point))))(points)
    scheme = _scheme.Discretisation.of(_resolution.choose_resolution(systems))
    effort = jax.jit(jax.vmap(lambda system: _stability.dominant(scheme, system, _scheme.TOLERANCE)[0].effort))(systems)
    kicks = np.mean(effort.size * effort.periods * (2 ** ((effort.level + 1) / 2) - 1) / (2**0.5 - 1))
    return float(kicks * (14 * systems.modes.omega.shape[1] + 24))
