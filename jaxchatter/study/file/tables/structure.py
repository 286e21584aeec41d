"""[modes.NAME] and [unmeasured.NAME]."""

from typing import Annotated, Any, Literal

from jaxchatter._errors import InputError
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._directions import direction_by_name
from jaxchatter.study.file._parameter import Parameter, any_angle
from jaxchatter.study.file._table import StudyTable

MAX_MODES = 64


class ModeKeys(StudyTable):
    """What every kind of mode has."""

    named = True

    frequency: Annotated[float | None, Parameter("Hz", "natural frequency")] = None
    damping_ratio: Annotated[float | None, Parameter("1", "damping ratio", high=1)] = None
    stiffness: Annotated[float | None, Parameter("N/m", "stiffness")] = None


class _Mode(ModeKeys):
    mass: Annotated[float | None, Parameter("kg", "mass")] = None
    phase: Annotated[float | None, any_angle("phase", 0.0)] = None
    force_angle: Annotated[float | None, any_angle("force angle")] = None

    def check(self, description: Description, prefix: str) -> None:
        if len(description.names("modes")) > MAX_MODES:
            raise InputError(f"modes: there are more than {MAX_MODES}. Keep the most flexible ones.")
        description.require(f"{prefix}.frequency", "A mode")
        description.require(f"{prefix}.damping_ratio", "A mode")
        description.require_one(f"{prefix}.stiffness", f"{prefix}.mass")


class TurningMode(_Mode):
    key = "modes"
    operations = ("turning",)

    angle: Annotated[float | None, any_angle("angle", 0.0)] = None


class InPlane(StudyTable):
    """What vibrates in milling: along `direction`, or at an `angle` from x towards y. With neither, by its name.

    The direction "xy" is a cross term: the motion in x under a force in y.
    """

    operations = ("milling",)

    direction: Literal["x", "y", "xy", "yx"] | None = None
    angle: Annotated[float | None, any_angle("angle")] = None

    def options(self, prefix: str) -> dict[str, Any]:
        return super().options(prefix) | {f"{prefix}.direction": self.direction or direction_by_name(prefix)}

    def check(self, description: Description, prefix: str) -> None:
        super().check(description, prefix)
        if self.direction is not None and self.angle is not None:
            raise InputError(
                f"{prefix}.angle: `direction` is given too. The angle runs from x towards y: keep one of them."
            )
        if self.direction in ("xy", "yx"):
            for name in ("angle", "force_angle"):
                description.refuse(f"{prefix}.{name}", f'The direction "{self.direction}" sets both angles.')


class MillingMode(InPlane, _Mode):
    key = "modes"


class _Unmeasured(ModeKeys):
    """A mode whose frequency is only known to be this or higher. It is no part of the structure, and bounds limits."""

    frequency: Annotated[float | None, Parameter("Hz", "lowest natural frequency")] = None
    force_angle: Annotated[float | None, any_angle("force angle")] = None

    def check(self, description: Description, prefix: str) -> None:
        for name in ("frequency", "damping_ratio", "stiffness"):
            description.require(f"{prefix}.{name}", "An unmeasured mode")


class TurningUnmeasured(_Unmeasured):
    key = "unmeasured"
    operations = ("turning",)

    angle: Annotated[float | None, any_angle("angle", 0.0)] = None


class MillingUnmeasured(InPlane, _Unmeasured):
    key = "unmeasured"
