"""Cheap sweeps whose answers NumPy gives directly. Workers and child processes import them from here."""

import os
import signal
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxchatter import ChatterWarning
from jaxchatter._devices import Device
from jaxchatter.sweep import Axis, Coordinate, Sweep, Variable
from jaxchatter.sweep._compile import dealt
from jaxchatter.sweep._executor import as_arrays
from jaxchatter.sweep._kernel import plan_pass

VARIABLES = (
    Variable("limit", np.float64, {"units": "m", "long_name": "limit", "limit_range": [0.0, np.inf]}),
    Variable("stable", bool, {"units": "1", "long_name": "stable"}),
    Variable("count", np.int32, {"units": "1", "long_name": "count"}),
)


def wave(point):
    limit = 2 + jnp.sin(point["a"] * point["speed"]) + point["gain"] * point["b"]
    return {"limit": jnp.where(point["b"] == 0, jnp.inf, limit), "stable": limit > 3, "count": point["a"] + 1}


def holed(point):
    return {**wave(point), "status": jnp.where((point["a"] == 2) & (point["speed"] > 3), 2, 0)}


def axis(name, values):
    return Axis(name, {name: Coordinate(name, np.asarray(values, float), {"units": "1", "long_name": name})})


def grid(function=wave, gain=0.25, **options):
    """6 x 40 x 5 points, with the shared axis in the middle."""
    axes = [axis("a", range(6)), axis("speed", np.linspace(0, 4, 40)), axis("b", range(5))]
    options = {"shared": "speed", "batch": 128, "fingerprint": "test", "attrs": {"study": "µ = 1\n"}, **options}
    return Sweep(function, axes, VARIABLES, {"gain": gain}, **options)


def expected_limit(dataset, gain=0.25):
    limit = 2 + np.sin(dataset.a * dataset.speed) + gain * dataset.b
    return limit.where(dataset.b != 0, np.inf)


def traced_pass(sweep, stage, memory=None):
    """The program of a pass on a CPU, or on an accelerator with this memory, and its trace."""
    device = Device(memory)
    program = plan_pass(sweep, stage, device.batch(sweep.batches[stage]), device, sweep.shape)
    return program, dealt(program, tuple(jax.devices()[:1])).trace(as_arrays(sweep.constants), program.inputs(1))


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChatterWarning)
        return function(*args, **options)


def read(path):
    """With plain xarray, and with no warning from it."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with xr.open_dataset(path) as dataset:
            return dataset.load()


def files(path):
    return {str(file.relative_to(path)): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def write_and_die(path, options, event, started):
    """Write a store, and die as by kill -9 just before the process's nth change to the folder's files."""
    seen = 0

    def count(name, arguments):
        nonlocal seen
        changes = name in ("os.rename", "os.mkdir", "os.remove") or (name == "open" and "w" in str(arguments[1]))
        if changes and str(path.parent) in str(arguments[0]):
            seen += 1
            if seen == event:
                os.kill(os.getpid(), signal.SIGKILL)
            if name == "os.rename" and "staging" in str(arguments[0]):
                started.set()

    sys.addaudithook(count)
    grid().write(path, **options)
