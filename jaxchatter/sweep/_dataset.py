"""Arrays to a labelled dataset, and what its statuses say."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchatter._errors import ChatterWarning
from jaxchatter._version import __version__
from jaxchatter.solvers.status import Status
from jaxchatter.sweep._axes import Axis, Variable

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def stamped(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {**attrs, "format_version": FORMAT_VERSION, "jaxchatter_version": __version__}


def build_dataset(
    axes: Sequence[Axis], variables: Sequence[Variable], values: Mapping[str, np.ndarray], attrs: Mapping[str, Any]
) -> "xr.Dataset":
    import xarray as xr

    dims = [axis.name for axis in axes]
    return xr.Dataset(
        {variable.name: (dims, values[variable.name], dict(variable.attrs)) for variable in variables},
        {each.name: (axis.name, each.values, dict(each.attrs)) for axis in axes for each in axis.coordinates},
        stamped(attrs),
    )


def count_flags(status: np.ndarray) -> Counter[int]:
    """How many points have each code but TRUSTED."""
    codes, counts = np.unique(status[status != Status.TRUSTED.value], return_counts=True)
    return Counter(dict(zip(codes.tolist(), counts.tolist(), strict=True)))


def name_flags(counts: Mapping[int, int], attrs: Mapping[str, Any]) -> dict[str, int]:
    """The counts under the meanings that the CF attributes of `status` give their codes."""
    codes = np.atleast_1d(attrs.get("flag_values", [])).tolist()
    meanings = dict(zip(codes, str(attrs.get("flag_meanings", "")).split(), strict=False))
    return {meanings.get(code, f"status {code}").replace("_", " "): counts[code] for code in sorted(counts)}


def warn_of_flags(flagged: Mapping[str, int], points: int) -> None:
    if flagged:
        kinds = ", ".join(f"{count:,} {meaning}" for meaning, count in flagged.items())
        message = (
            f"{sum(flagged.values()):,} of {points:,} points are flagged and have no values: {kinds}. See `status`."
        )
        warnings.warn(message, ChatterWarning, stacklevel=4)
