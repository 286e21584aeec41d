"""Small results made by hand, so that each picture's right content is known."""

import numpy as np
import xarray as xr

from jaxchatter.sweep._axes import status_variable

AXES = {
    "spindle_speed": {"units": "rpm", "long_name": "spindle speed"},
    "bar_length": {"units": "m", "long_name": "bar length"},
    "cut_depth": {"units": "m", "long_name": "depth of cut"},
    "wear_length": {"units": "m", "long_name": "flank wear"},
}
LIMIT = {"units": "m", "long_name": "limiting width", "parameter": "cut.width"}


def result(name, values, attrs=LIMIT, status=0, **axes):
    values, dims = np.asarray(values), list(axes)
    codes = np.broadcast_to(status, values.shape).astype(np.int8)
    return xr.Dataset(
        {name: (dims, values, dict(attrs)), "status": (dims, codes, status_variable().attrs)},
        {dim: (dim, np.asarray(axis), AXES.get(dim, {})) for dim, axis in axes.items()},
        {"format_version": 1},
    )


def lobes(**attrs):
    limit = np.array([np.inf, np.inf, 2, 3, 1, np.nan, 2, 4, 2, np.nan]) * 1e-3
    status = [0, 0, 0, 0, 0, 1, 0, 0, 0, -1]
    return result("limit", limit, {**LIMIT, **attrs}, status, spindle_speed=np.arange(1, 11) * 1000.0)


def three_axes():
    """The limit in mm is the speed in thousands, over the length in tenths of a metre, plus the wear in µm."""
    speed, length, wear = np.linspace(1000, 5000, 9), np.linspace(0.04, 0.12, 9), np.array([0, 1e-6, 2e-6])
    limit = 1e-3 * (speed / 1000 / (10 * length[:, None, None]) + 1e6 * wear[:, None])
    return result("limit", limit, bar_length=length, wear_length=wear, spindle_speed=speed)


def stability_map():
    """The boundary is at 1 mm for each 1000 rpm."""
    speed, depth = np.linspace(1000, 3000, 21), np.linspace(0.05e-3, 4.05e-3, 41)
    radius = depth / (1e-6 * speed[:, None])
    attrs = {"units": "1", "long_name": "spectral radius"}
    return result("spectral_radius", radius, attrs, spindle_speed=speed, cut_depth=depth)
