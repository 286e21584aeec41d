"""Joint samples in a file, such as a fit's posterior. Each sample is used whole, which keeps the correlations."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxchatter._errors import InputError, prefixed
from jaxchatter._version import __version__
from jaxchatter.readers import read_table
from jaxchatter.readers.tables._match import match_columns
from jaxchatter.readers.units._units import conversion_factor
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import bounds_text, dataset_name, quantity_text
from jaxchatter.study.file._test_cuts import size_of_cut
from jaxchatter.study.file.tables.uncertainty import MAX_SAMPLES

if TYPE_CHECKING:
    import xarray as xr

# What a fit stores beside the parameters, with the long names: for each sample, and for each sample and speed.
NOISE = {
    "scatter": "scatter of the logarithm of the limit from cut to cut",
    "wrong_labels": "share of wrong labels",
    "frequency_scatter": "scatter of the logarithm of the chatter frequency",
    "error_size": "standard deviation of the model's error",
    "error_length": "change in the logarithm of the speed over which the model's error stays alike",
}
_BY_SPEED = {
    "error_mean": "mean logarithm of a real limit over the model's",
    "error_std": "standard deviation of the logarithm of a real limit, with the scatter",
}
_MOST_NUMBERS = 2**24  # in one variable of a file
USUAL_SCATTER = 0.1  # of real limits about a model's, where no fit says


class ModelError(NamedTuple):
    """How real limits of the parameter `margin` differ from the model's, with one row for each sample or for all.

    The logarithm of their ratio has this `mean` and `std` at the rising spindle `speeds`, in rpm.
    """

    margin: str
    speeds: np.ndarray
    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def constant(cls, margin: str, std: np.ndarray) -> "ModelError":
        return cls(margin, np.ones(1), np.zeros((len(std), 1)), std[:, None])

    def at(self, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, (samples, speeds). Beyond the last speeds they stay as they are."""
        place = np.interp(np.log(speeds), np.log(self.speeds), np.arange(len(self.speeds)))
        below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
        mean, std = (x[:, below] + (x[:, above] - x[:, below]) * (place - below) for x in (self.mean, self.std))
        return mean, std


class Joint(NamedTuple):
    """`values` are by path. A fit adds its `noise` and the model's `error`.

    A posterior's file says how many `cuts` it was fitted to, and whether it `converged`.
    """

    values: Mapping[str, np.ndarray]
    noise: Mapping[str, np.ndarray]
    error: ModelError | None = None
    cuts: int = 0
    converged: bool = True

    @property
    def size(self) -> int:
        return max(map(len, self.values.values()), default=1)

    def with_usual_error(self, load: str) -> "Joint":
        """If it has none, a usual scatter of the limit of this `load`."""
        return self._replace(error=self.error or ModelError.constant(load, np.array([USUAL_SCATTER])))

    def take(self, index: np.ndarray) -> "Joint":
        values, noise = ({key: x[index] for key, x in table.items()} for table in self[:2])
        if (error := self.error) and len(error.mean) > 1:
            error = error._replace(mean=error.mean[index], std=error.std[index])
        return self._replace(values=values, noise=noise, error=error)

    def drawn(self, count: int, seed: int) -> "Joint":
        """All samples in their order, or a random part, or each about equally often."""
        return self.take(np.sort(np.resize(np.random.default_rng(seed).permutation(self.size), count)))


def as_dataset(joint: Joint, description: Description, attrs: Mapping[str, Any]) -> "xr.Dataset":
    import xarray as xr

    from jaxchatter.study.run._axis import path_attrs

    variables: dict[str, Any] = {
        dataset_name(path): ("sample", x, path_attrs(description, path)) for path, x in joint.values.items()
    }
    variables |= {name: ("sample", x, {"units": "1", "long_name": NOISE[name]}) for name, x in joint.noise.items()}
    coordinates = {"sample": ("sample", np.arange(joint.size), {"units": "1", "long_name": "sample"})}
    numbers = {"version": __version__} | {name: value * 1 for name, value in attrs.items()}  # netCDF has no booleans
    if error := joint.error:
        for (name, long_name), x in zip(_BY_SPEED.items(), (error.mean, error.std), strict=True):
            variables[name] = (("sample", "speed"), x.astype(np.float32), {"units": "1", "long_name": long_name})
        coordinates["speed"] = ("speed", error.speeds, {"units": "rpm", "long_name": "spindle speed"})
        numbers["margin"] = error.margin
    return xr.Dataset(variables, coordinates, numbers)


def read_joint(description: Description) -> Joint | None:
    table: Any = description.tables["uncertainty"]
    if table.file is None:
        return None
    path = description.folder / table.file
    with prefixed("uncertainty.file"):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. `jaxchatter fit --posterior` writes one.")
        joint = _stored(path, description) if path.suffix.lower() in (".nc", ".nc4") else _listed(path, description)
        if not joint.values:
            raise InputError(f"{path}: nothing in it is a parameter of this study. Name them as in force_coefficient.")
        if not 2 <= joint.size <= MAX_SAMPLES:
            raise InputError(f"{path}: it has {joint.size:,} samples. Give from 2 to {MAX_SAMPLES:,}.")
        for key, values in joint.values.items():
            description.parameter(key, str(path))
            if not (allowed := (parameter := description.parameters[key]).allows(values)).all():
                index = int(np.argmin(allowed))
                raise InputError(
                    f"{path}: sample {index} has {key} = {values[index]:g}, which must be {bounds_text(parameter)}. "
                    "Check its unit, or remove the sample."
                )
        if joint.error:
            description.parameter(joint.error.margin, f"{path}: its margin")
    return joint


def warn_of_doubts(description: Description, joint: Joint, source: str) -> None:
    """A value far from the samples was changed after the fit, or else they are another tool's."""
    if not joint.converged:
        description.warn(f"{source}: its fit did not converge, so the risks are rough. Raise fit.particles.")
    for path, values in joint.values.items():
        given, slack = description.given.get(path, values[0]), 0.1 * np.ptp(values) + 1e-9 * np.abs(values).max()
        if not values.min() - slack <= given <= values.max() + slack:
            stated, low, high = (
                quantity_text(description.parameters[path], float(f"{x:.4g}"))
                for x in (given, values.min(), values.max())
            )
            description.warn(
                f"{path} is {stated}, but bands and risks take it from {source}, where it is {low} to {high}. "
                "If the tool has changed, fit it again, or remove those samples."
            )


def _listed(path: Path, description: Description) -> Joint:
    match = match_columns(read_table(path), {key: x.unit for key, x in description.parameters.items()})
    _refuse_unknown(path, [column.header for column in match.unmatched if column.name.lower() != "sample"])
    return Joint(match.values, {})


def _stored(path: Path, description: Description) -> Joint:
    import xarray as xr

    paths = {name: key for key in description.parameters for name in (key, dataset_name(key))}
    known = paths.keys() | NOISE.keys()
    try:  # with no indexes, nothing is read before its size is known
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False, create_default_indexes=False) as file:
            _refuse_unknown(path, [str(name) for name in file.data_vars if name not in {*known, *_BY_SPEED}])
            found = {str(name): variable for name, variable in file.variables.items() if name in known}
            if len({x.dims for x in found.values()}) > 1 or any(x.size > MAX_SAMPLES for x in found.values()):
                raise InputError(f'{path}: give every variable the one dimension "sample", of {MAX_SAMPLES:,} at most.')
            arrays = {name: np.ravel(x.values).astype(float, casting="same_kind") for name, x in found.items()}
            cuts, converged = int(file.attrs.get("cuts", 0)), bool(file.attrs.get("converged", True))
            error = _stored_error(file, arrays.get("scatter"), size_of_cut(description))
    except InputError:
        raise
    except Exception as cause:  # a damaged file fails in many ways, deep in its library
        raise InputError(f"{path}: this is no netCDF file of numbers, or it is damaged. Write it again.") from cause
    values = {}
    for name in filter(paths.__contains__, found):
        unit = description.parameters[paths[name]].unit
        if paths[name] in values:
            raise InputError(f"{path}: it has {paths[name]} twice, with dots and with underscores. Remove one.")
        with prefixed(f"{path}: {name}"):
            values[paths[name]] = arrays[name] * conversion_factor(str(found[name].attrs.get("units", unit)), unit)
    noise = {name: arrays[name] for name in NOISE if name in arrays}
    for name, x in noise.items():
        if not ((x >= 0) & (x < (0.5 if name == "wrong_labels" else np.inf))).all():
            raise InputError(f"{path}: {name} is out of range or missing. Write the file again with `fit`.")
    return Joint(values, noise, error, cuts, converged)


def _stored_error(file: "xr.Dataset", scatter: np.ndarray | None, load: str) -> ModelError | None:
    """Release 0.3.0 stored only a scatter. Where that was of the growth rate, a usual one of the limit replaces it."""
    margin = str(file.attrs.get("margin", load))
    if scatter is None:
        return None
    if margin == "growth_rate":
        return ModelError.constant(load, np.array([USUAL_SCATTER]))
    if not file.keys() & _BY_SPEED.keys():
        return ModelError.constant(margin, scatter)
    if file["error_mean"].size > _MOST_NUMBERS:
        raise ValueError("too many speeds")
    mean, std = (file[name].transpose("sample", "speed").values.astype(float) for name in _BY_SPEED)
    speeds = file["speed"].values.astype(float)
    if not (np.isfinite(mean + std).all() and (std >= 0).all() and (np.diff(speeds, prepend=0) > 0).all()):
        raise ValueError("the model's error is out of range")
    return ModelError(margin, speeds, mean, std)


def _refuse_unknown(path: Path, names: list[str]) -> None:
    if names:
        raise InputError(
            f'{path}: "{names[0]}" is no parameter of this study, and to drop it would hide its uncertainty. Use the '
            "study that these samples are for, or remove it from the file."
        )
