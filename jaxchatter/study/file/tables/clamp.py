"""[clamp]: two springs, and within it a table for each mode of the spindle."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from jaxchatter._errors import InputError, prefixed
from jaxchatter.readers._text import read_text
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._directions import named_axes
from jaxchatter.study.file._parameter import Parameter, signed
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.file._toml import MAX_STUDY_BYTES, parse_toml
from jaxchatter.study.file.tables.structure import ModeKeys

MAX_SPINDLE_MODES = 32


class SpindleMode(ModeKeys):
    """With no `direction`, and a name that says neither x nor y, it acts in both."""

    tilt: Annotated[float | None, signed("1/m", "tilt", 0.0)] = None
    direction: Literal["x", "y"] | None = None

    def options(self, prefix: str) -> dict[str, Any]:
        return {f"{prefix}.direction": self.direction or {"x": "x", "y": "y"}.get(named_axes(prefix), "xy")}

    def check(self, description: Description, prefix: str) -> None:
        for name in ("frequency", "damping_ratio", "stiffness"):
            description.require(f"{prefix}.{name}", "A mode of the spindle")


class Clamp(StudyTable):
    """A fit adds the rest. The factors are the real tool's values over those in its own tables.

    `tapped` has the sizes of the parts that were in every tap, and `samples` each parameter's joint samples, as text.
    """

    key = "clamp"

    stiffness: Annotated[float | None, Parameter("N/m", "clamp stiffness")] = None
    rotational_stiffness: Annotated[float | None, Parameter("N*m/rad", "clamp rotational stiffness")] = None
    coupling: Annotated[float | None, Parameter("1", "coupling of the clamp's springs", 0.0, -1, 1, (True, True))] = (
        None
    )
    holder_length_factor: Annotated[float | None, Parameter("1", "factor on the holder's lengths", 1.0)] = None
    holder_diameter_factor: Annotated[float | None, Parameter("1", "factor on the holder's diameters", 1.0)] = None
    bar_length_factor: Annotated[float | None, Parameter("1", "factor on the bar's length", 1.0)] = None
    bar_diameter_factor: Annotated[float | None, Parameter("1", "factor on the bar's diameter", 1.0)] = None
    damping_factor: Annotated[float | None, Parameter("1", "factor on the bar's damping ratio", 1.0)] = None
    file: str | None = None
    tapped: dict[str, str] = Field(default_factory=dict)
    samples: dict[str, str] = Field(default_factory=dict)

    @classmethod
    def with_inner(cls, prefix: str, given: Any) -> Iterator[tuple[type[StudyTable], str, Any]]:
        entries = given.items() if isinstance(given, dict) else ()
        modes = {name: mode for name, mode in entries if isinstance(mode, dict) and name not in cls.model_fields}
        yield cls, prefix, {key: value for key, value in entries if key not in modes} if modes else given
        yield from SpindleMode.with_inner(prefix, modes)

    def options(self, prefix: str) -> dict[str, Any]:
        return {}

    def chosen(self, prefix: str) -> list[str]:
        return []

    def check(self, description: Description, prefix: str) -> None:
        modes = description.names("clamp")
        if len(modes) > MAX_SPINDLE_MODES:
            raise InputError(f"clamp: there are more than {MAX_SPINDLE_MODES} modes. Keep the most flexible ones.")
        if description.has("clamp.coupling"):
            for name in ("stiffness", "rotational_stiffness"):
                description.require(f"clamp.{name}", "clamp.coupling")
        directions = "".join(description.setup.option(f"{mode}.direction") for mode in modes)
        for axis in "xy" if description.operation == "milling" else "x":
            if modes and axis not in directions:
                raise InputError(
                    f"clamp: no mode acts in {axis}, where the spindle would be rigid. Add one, or give the modes no "
                    "direction and names without x or y, so that they act in both. In turning, x is the surface normal."
                )


def with_spindle_file(document: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """With the [clamp] and the bar.damping_ratio of the study that clamp.file names, where this one gives none."""
    own = document.get("clamp")
    if not isinstance(own, dict) or not isinstance(own.get("file"), str):
        return document
    with prefixed("clamp.file"):
        text = read_text(path := folder / own["file"], MAX_STUDY_BYTES)
        with prefixed(path):
            other = parse_toml(text)[1]
            if not isinstance(clamp := other.get("clamp"), dict) or "file" in clamp:
                raise InputError("it has no [clamp] of its own. Name the study that `jaxchatter fit -o` wrote.")
    for key, value in own.items():
        clamp[key] = clamp[key] | value if isinstance(value, dict) and isinstance(clamp.get(key), dict) else value
    bar, tapped = document.get("bar"), other.get("bar")
    if isinstance(bar, dict) and isinstance(tapped, dict) and "damping_ratio" in tapped:
        document = {**document, "bar": {"damping_ratio": tapped["damping_ratio"]} | bar}
    return {**document, "clamp": clamp}
