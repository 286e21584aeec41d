"""[bar], [holder.NAME] and [absorber]."""

from typing import Annotated

from pydantic import Field, field_validator

from jaxchatter._errors import InputError, did_you_mean
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._materials import MATERIALS
from jaxchatter.study.file._parameter import Parameter, non_negative
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.file.tables.structure import MAX_MODES

MAX_TUBES = 32


class _Tube(StudyTable):
    """A `material` supplies the values that the table leaves out."""

    length: Annotated[float | None, Parameter("m", "length")] = None
    diameter: Annotated[float | None, Parameter("m", "diameter")] = None
    inner_diameter: Annotated[float | None, non_negative("m", "inner diameter", 0.0)] = None
    youngs_modulus: Annotated[float | None, Parameter("Pa", "Young's modulus")] = None
    density: Annotated[float | None, Parameter("kg/m^3", "density")] = None
    poisson_ratio: Annotated[float | None, Parameter("1", "Poisson's ratio", 0.3, 0, 0.5, (True, True))] = None
    material: str | None = None

    @field_validator("material")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is not None and name not in MATERIALS:
            raise ValueError(f"{name!r} is not a choice. {did_you_mean(name, MATERIALS)}")
        return name

    def values(self, prefix: str) -> dict[str, float]:
        supplied = MATERIALS[self.material]._asdict() if self.material else {}
        return {f"{prefix}.{name}": value for name, value in supplied.items()} | super().values(prefix)

    def check_tube(self, description: Description, prefix: str, name: str) -> None:
        description.require(f"{prefix}.length", name)
        description.require(f"{prefix}.diameter", name)
        for key in ("youngs_modulus", "density"):
            description.require(f"{prefix}.{key}", f"{name} with no `material`")
        description.require_less(f"{prefix}.inner_diameter", f"{prefix}.diameter")


class BarTable(_Tube):
    key = "bar"

    length: Annotated[float | None, Parameter("m", "bar length")] = None
    diameter: Annotated[float | None, Parameter("m", "bar diameter")] = None
    inner_diameter: Annotated[float | None, non_negative("m", "bar inner diameter", 0.0)] = None
    damping_ratio: Annotated[float | None, Parameter("1", "damping ratio", high=1)] = None
    modes: int | None = Field(None, ge=1, le=MAX_MODES)
    shear: bool = True

    def check(self, description: Description, prefix: str) -> None:
        if not description.uses("bar"):
            for table in filter(description.uses, ("holder", "clamp", "absorber")):
                raise InputError(f"{table}: it belongs to a bar, and the study has none. Add a [bar], or remove it.")
            if not any(map(description.uses, ("modes", "frf", "workpiece"))):
                raise InputError("modes: nothing vibrates. Add a [bar], a [modes.NAME] or an [frf.NAME] table.")
            return
        self.check_tube(description, prefix, "A bar")
        description.require("bar.damping_ratio", "A bar")
        description.require_less("cut.nose_radius", "bar.length")
        if not self.shear:
            for path in (f"{tube}.poisson_ratio" for tube in (*description.names("holder"), "bar")):
                if path == description.limit or path in description.swept:
                    raise InputError(f"{path}: it acts only through shear. Remove shear = false from [bar].")


class Holder(_Tube):
    key = "holder"
    named = True

    def check(self, description: Description, prefix: str) -> None:
        if len(description.names("holder")) > MAX_TUBES:
            raise InputError(f"holder: there are more than {MAX_TUBES} tubes. Join those that are much alike.")
        self.check_tube(description, prefix, "A holder")


class AbsorberTable(StudyTable):
    key = "absorber"

    mass: Annotated[float | None, non_negative("kg", "absorber mass")] = None
    frequency: Annotated[float | None, Parameter("Hz", "absorber frequency")] = None
    damping_ratio: Annotated[float | None, Parameter("1", "absorber damping ratio", high=5)] = None
    position: Annotated[float | None, non_negative("m", "absorber position from the tip", 0.0)] = None

    def check(self, description: Description, prefix: str) -> None:
        if description.uses("absorber"):
            for name in ("mass", "frequency", "damping_ratio"):
                description.require(f"absorber.{name}", "An absorber")
            description.require_less("absorber.position", "bar.length")
