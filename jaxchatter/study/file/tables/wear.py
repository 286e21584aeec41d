"""[wear]."""

from typing import Annotated

from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import Parameter, non_negative
from jaxchatter.study.file._table import StudyTable


class _Land(StudyTable):
    length: Annotated[float | None, non_negative("m", "flank wear")] = None
    indentation: Annotated[float | None, non_negative("N/m^3", "indentation coefficient", 0.0)] = None

    def check(self, description: Description, prefix: str) -> None:
        if description.uses("wear"):
            description.require("wear.length", "Wear")


class MillingWear(_Land):
    key = "wear"
    operations = ("milling",)

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if description.uses("wear") and not description.has("wear.indentation"):
            description.warn("wear.length has no effect: in milling, wear acts through wear.indentation alone.")


class TurningWear(_Land):
    key = "wear"
    operations = ("turning",)

    exponent: Annotated[float | None, Parameter("1", "wear load exponent", 1.0)] = None
    alpha: Annotated[float | None, Parameter("m", "wear load length")] = None
    normalize: bool = False

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if not description.uses("wear"):
            return
        description.require("cut.workpiece_diameter", "Wear")
        if self.exponent is not None or description.has("wear.exponent"):
            description.refuse("wear.alpha", "It sets the exponent, and so does wear.exponent.")
        total_is_one = self.normalize or not (description.has("wear.alpha") or description.has("wear.exponent"))
        if not total_is_one and description.span("wear.length")[0] == 0:
            description.warn(
                "The force jumps at wear.length = 0: a sharp tool's load adds up to 1, and this load does not. "
                "Set wear.normalize = true to remove the jump."
            )
