"""What the [force] tables of turning and milling have in common: a work material."""

from typing import Any

from pydantic import field_validator

from jaxchatter._errors import InputError
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.file._work_materials import USUAL_CHIP, WorkMaterial, work_material

_SHOP_UNITS = {"Pa": (1e6, "N/mm^2"), "N/m": (1e3, "N/mm"), "degree": (1, "deg")}


class ForceTable(StudyTable):
    """A `material` supplies the values that the table leaves out.

    They are constants, which do not follow the others: a fitted value that is written into the table then leaves the
    rest as they were in the fit.
    """

    material: str | None = None

    @field_validator("material", mode="before")
    @classmethod
    def _known(cls, name: Any) -> Any:
        return work_material(str(name)).name if isinstance(name, str | int | float) else name

    @property
    def work(self) -> WorkMaterial | None:
        return work_material(self.material) if self.material else None

    def _supplied(self) -> dict[str, float]:
        if self.work is None or getattr(self, "normal", None) is not None:
            return {}
        coefficients = self.work.coefficients(self.operations[0], bool(getattr(self, "exponent", None)))
        return {key: value for key, value in coefficients.items() if getattr(self, key) is None}

    def values(self, prefix: str) -> dict[str, float]:
        return {f"{prefix}.{key}": value for key, value in self._supplied().items()} | super().values(prefix)

    def assumed(self, description: Description) -> dict[str, float]:
        """By path, the material's values that the study uses: it neither gives nor varies them."""
        supplied = {f"force.{key}": value for key, value in self._supplied().items()}
        return {path: value for path, value in supplied.items() if description.rank(path) == 1}

    def check_material(self, description: Description) -> None:
        if self.work is None:
            return
        for table in filter(description.uses, ("conversion", "cutting_stiffness")):
            raise InputError(f"force.material: cannot be used here. [{table}] sets the cutting stiffness. Remove it.")
        if not (assumed := self.assumed(description)):
            return
        by_kienzle = bool(getattr(self, "exponent", None))
        if description.has("force.exponent") and not by_kienzle:
            raise InputError(
                "force.exponent: it varies, so force.material must give the coefficients of a 1 mm chip. For that, "
                f"add exponent = {self.work.exponent} to [force] as well."
            )
        shown = []
        for path, value in assumed.items():
            factor, unit = _SHOP_UNITS[description.parameters[path].unit]
            shown.append(f"{path.removeprefix('force.')} = {value / factor:g} {unit}")
        law = "Kienzle's law" if by_kienzle else f"a feed of about {USUAL_CHIP * 1e3:g} mm"
        description.warn(
            f'force.material = "{self.work.name}" assumes {", ".join(shown)}, for {law}, from {self.work.source}. '
            f"Real tools differ from that by about {100 * self.work.spread:.0f} %, and the limits with them. "
            "`jaxchatter forces` or `fit` finds your own."
        )


def force_table(description: Description) -> ForceTable:
    table = description.tables["force"]
    assert isinstance(table, ForceTable)
    return table
