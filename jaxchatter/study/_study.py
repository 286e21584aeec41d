"""The public face of a study."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxchatter._errors import InputError, prefixed
from jaxchatter._files import named_files, protecting
from jaxchatter.readers._text import read_text
from jaxchatter.study.file._description import Dimension
from jaxchatter.study.file._document import describe
from jaxchatter.study.file._parameter import Parameter
from jaxchatter.study.file._toml import MAX_STUDY_BYTES, changed_document, parse_toml, toml_types, with_line
from jaxchatter.study.lobes._lobe_spacing import warn_of_coarse_speeds
from jaxchatter.study.run._given import parse_point
from jaxchatter.study.uncertainty._joint import read_joint
from jaxchatter.study.uncertainty._samples import with_samples

if TYPE_CHECKING:
    import xarray as xr
    from jax import Array

    from jaxchatter.study.lobes._auto import Placement
    from jaxchatter.study.run._kernel import Kernel
    from jaxchatter.sweep import Sweep


class Study:
    """A checked description of a cut, its grid and what to solve for.

    `document` is a study file's text, or the same tables as nested dicts. Paths in it are relative to `folder`. A study
    that is made from another does not repeat the warnings in `warned`, and its grid may have `extra_dimensions`.

    The rest of the package works from `document`, `description`, `kernel`, `grid_kernel` and `to_sweep`.
    """

    def __init__(
        self,
        document: str | Mapping[str, Any],
        folder: str | os.PathLike[str] = ".",
        *,
        warned: set[str] | None = None,
        extra_dimensions: Sequence[Dimension] = (),
    ) -> None:
        self._text: str
        self.document: dict[str, Any]
        self._text, self.document = parse_toml(document) if isinstance(document, str) else ("", toml_types(document))
        try:
            self.description = describe(self.document, Path(folder).absolute(), warned, extra_dimensions)
        except InputError as error:
            raise InputError(with_line(str(error), self._text)) from None
        self._auto = next((dimension for dimension in self.description.dimensions if dimension.auto), None)
        self._placed: tuple[Kernel, Placement] | None = None
        self._kernels: dict[frozenset[str], Kernel] = {}
        # The grid has a dimension for the samples of [uncertainty], while `evaluate` stays with the nominal values.
        self.grid_kernel = self.kernel()
        if self.description.uses("uncertainty"):
            self.grid_kernel = type(self.grid_kernel)(with_samples(self.description))

    def __repr__(self) -> str:
        dimensions = self.grid_kernel.description.dimensions
        sizes = ", ".join(
            f"{dimension.name}: {'auto' if dimension.auto else dimension.size}" for dimension in dimensions
        )
        return f"<Study of {self.description.operation} ({sizes}) giving {', '.join(self.outputs)}>"

    @property
    def text(self) -> str:
        """The study as TOML."""
        import tomli_w

        return self._text or tomli_w.dumps(self.document)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every real parameter that the study can take, by path."""
        return dict(self.description.parameters)

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter that has just one, defaults included, in dataset units."""
        description = self.description
        found = description.at({})
        defaults = {path: parameter.default for path, parameter in description.parameters.items()}
        values = {path: found.get(path, None if path in description.derived else x) for path, x in defaults.items()}
        fixed = [path for path in values if not description.sources(path) & description.swept.keys()]
        return {path: float(value) for path in fixed if (value := values[path]) is not None}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the result's variables."""
        return tuple(variable.name for variable in self.kernel().variables)

    def replace(self, changes: Mapping[str, Any]) -> "Study":
        """A study with other values at these dotted keys, such as "bar.length", "solve.outputs" or "sweep".

        A value is written as in the file, or for a parameter as a number in dataset units. None removes the key.
        A parameter that is given a value is no longer swept or derived.
        """
        description = self.description
        document = changed_document(self.document, description, changes)
        study = Study(document, description.folder, warned=set(description.warned))
        for path, value in changes.items():
            if value is not None and any(
                path in own.values and own.name == "case" for own in study.description.dimensions
            ):
                study.description.warn(f"{path} is a column of the cases, so the value that was given is not used.")
        joint = read_joint(study.description) if changes.keys() & description.parameters.keys() else None
        for path in sorted(changes.keys() & joint.values.keys()) if joint else ():
            study.description.warn(f"{path} is in uncertainty.file, so bands and risks ignore the value given here.")
        return study

    def evaluate(self, point: Mapping[str, Any] | None = None) -> "dict[str, Array]":
        """The outputs at one point, as a pure function on which `jit`, `vmap`, `grad` and `jacfwd` work.

        `point` gives each swept parameter, and any other that is to differ from the study, by path: as a number in
        dataset units, or as a quantity such as "9000 rpm". Arrays and lists are broadcast against each other.
        """
        point = parse_point(self.description, point or {})
        return self.kernel(point.keys() - self.description.swept.keys()).evaluate(point)

    def to_sweep(self, *, progress: bool = False, refine: bool = True) -> "Sweep":
        """The study's grid and point function, for the engine in `jaxchatter.sweep`.

        With `num = "auto"`, the first call solves for the limit in order to place the speeds, and may show `progress`.
        Without `refine` nothing is solved, and those speeds are only spaced by the lobes. That is for a caller who
        runs the sweep on other points, again and again.
        """
        from jaxchatter.study.lobes._auto import SpeedPlacer, with_speeds

        digest = hashlib.sha256(repr(self.document).encode())
        for name in _file_names(self.document):
            if (file := self.description.folder / name).is_file():
                with file.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        attrs: dict[str, Any] = {"study": self.text, "operation": self.description.operation}
        if self._auto is None:
            return self.grid_kernel.sweep(attrs, digest.hexdigest(), once=refine)
        if refine:
            kernel, placement = self._placed = self._placed or self._place(self._auto, progress)
        else:
            kernel, placement = self.grid_kernel, SpeedPlacer(self.grid_kernel, self._auto).spaced()
        attrs["lobes_resolved_from"] = placement.resolved
        sweep = kernel.sweep(attrs, digest.hexdigest(), with_speeds(kernel.description, self._auto, placement.speeds))
        sweep.solved = placement.solved
        return sweep

    def _place(self, dimension: Dimension, progress: bool) -> tuple["Kernel", "Placement"]:
        """A kernel, with the floor where the lobes are too many, and the speeds for it."""
        from jaxchatter.study.lobes._auto import NOMINAL_ONLY, Placement, SpeedPlacer, too_many_text

        kernel, placer = self.grid_kernel, SpeedPlacer(self.grid_kernel, dimension)
        if self.description.uses("uncertainty") and placer.has_limit and not placer.has_room:
            placer = SpeedPlacer(self.kernel(), dimension)
            self.description.warn(NOMINAL_ONLY)
        speeds, resolved, solved = placer.placed(progress)
        if resolved > speeds[0]:
            if placer.has_limit and "limit_floor" not in self.outputs:
                outputs = [*(self.description.solve.outputs or kernel.plan.outputs), "limit_floor"]
                with suppress(InputError):  # the method has no floor
                    kernel = self.replace({"solve.outputs": outputs}).grid_kernel
            self.description.warn(too_many_text(dimension, speeds[0], resolved, "limit_floor" in kernel.plan.outputs))
        return kernel, Placement(speeds, resolved, solved if placer.kernel is kernel else None)

    def run(self, **options: Any) -> "xr.Dataset":
        """Compute the whole grid in memory. The options are those of `Sweep.run`."""
        warn_of_coarse_speeds(sweep := self.to_sweep(progress=options.get("progress") is True))
        return sweep.run(**options)

    def write(self, path: str | os.PathLike[str], **options: Any) -> Any:
        """Compute the whole grid into a .nc, .csv or .zarr. The options are those of `Sweep.write`."""
        from jaxchatter.sweep._execute import check_target

        with protecting(named_files(self.document, self.description.folder)):
            check_target(Path(path), options.get("force", False), options.get("shard") is not None)
            warn_of_coarse_speeds(sweep := self.to_sweep(progress=options.get("progress") is True))
            return sweep.write(Path(path), **options)

    def kernel(self, free: Iterable[str] = ()) -> "Kernel":
        """The study's functions at its nominal values, for a caller who supplies the `free` parameters too.

        Those may bring in terms and solvers that the file alone does not need.
        """
        free = frozenset(free)
        if free not in self._kernels:
            from jaxchatter.study.run._kernel import Kernel  # JAX loads only once the file is known to be sound

            description = self.description
            if free:
                description = replace(description, free=description.free | free, quiet=True)
                description.check()
            self._kernels[free] = Kernel(description)
        return self._kernels[free]


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file. Anything wrong with it raises InputError."""
    text = read_text(Path(path), MAX_STUDY_BYTES)
    with prefixed(path):
        return Study(text, Path(path).parent)


def _file_names(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _file_names(value)
        elif key == "file" and isinstance(value, str):
            yield value
