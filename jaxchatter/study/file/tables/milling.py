"""[cutter], and [cut] and [force] in milling."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from jaxchatter._errors import InputError
from jaxchatter.study.file._choices import DIRECTION, MAX_TEETH
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._force_table import ForceTable
from jaxchatter.study.file._parameter import Parameter, any_angle, non_negative, signed
from jaxchatter.study.file._table import StudyTable
from jaxchatter.study.file.tables.turning import CHIP_EXPONENT

MAX_ARCS = 32
FLUTES = "cutter.flute_length"
INSERT_ANGLES = ("cutter.axial_rake", "cutter.radial_rake", "cutter.lead_angle")

_PITCH = Parameter("degree", "pitch angle", high=360, closed=(False, True))
_PITCH_ROUNDING = 0.006  # degrees a tooth, for angles written to two decimals


def _tilt(long_name: str) -> Parameter:
    return Parameter("degree", long_name, 0.0, -90, 90)


def _require_within(description: Description, path: str, bound: str, hint: str = "", half: bool = False) -> None:
    """Refuse a study in which a length exceeds the `bound`, or `half` of it, at every point."""
    least, most = description.span(path)[0], description.span(bound)[1]
    if least > most * ((0.5 if half else 1) + 1e-9) and not description.free & {path, bound}:
        raise InputError(
            f"{path}: {least * 1e3:g} mm is {'over half of' if half else 'more than'} {bound}, {most * 1e3:g} mm. "
            f"Check both values and their units. {hint}".rstrip()
        )


class CutterTable(StudyTable):
    """The last pitch angle is no parameter: it makes up the turn, so it follows when another one varies.

    Each tooth's helix angle is a parameter. One that has no value of its own is the cutter's.
    """

    key = "cutter"
    operations = ("milling",)

    teeth: int | None = Field(None, ge=1, le=MAX_TEETH)
    diameter: Annotated[float | None, Parameter("m", "cutter diameter")] = None
    pitch: Annotated[list[float] | None, _PITCH] = None
    helix_angle: Annotated[float | list[float] | None, _tilt("helix angle")] = None
    corner_radius: Annotated[float | None, non_negative("m", "corner radius", 0.0)] = None
    flute_length: Annotated[float | None, Parameter("m", "flute length")] = None
    axial_rake: Annotated[float | None, _tilt("axial rake")] = None
    radial_rake: Annotated[float | None, _tilt("radial rake")] = None
    lead_angle: Annotated[float | None, _tilt("lead angle")] = None

    def parameters(self, prefix: str) -> dict[str, Parameter]:
        found = {path: parameter for path, parameter in super().parameters(prefix).items() if path.count(".") == 1}
        teeth = self.teeth or 1
        for tooth in range(teeth):
            found[f"{prefix}.helix_angle.{tooth}"] = replace(_tilt(f"helix angle {tooth}"), default=None)
        for tooth in range(teeth - 1):
            found[f"{prefix}.pitch.{tooth}"] = replace(_PITCH, long_name=f"pitch angle {tooth}", default=360 / teeth)
        return found

    def values(self, prefix: str) -> dict[str, float]:
        known = self.parameters(prefix)
        values = {path: value for path, value in super().values(prefix).items() if path in known}
        if self.pitch and all(abs(angle - 360 / (self.teeth or 1)) < _PITCH_ROUNDING for angle in self.pitch):
            return {path: value for path, value in values.items() if ".pitch." not in path}
        return values

    def check(self, description: Description, prefix: str) -> None:
        if self.teeth is None:
            raise InputError("cutter.teeth: missing. Milling needs the number of teeth: add teeth = ... to [cutter].")
        if self.pitch is not None:
            total = sum(self.pitch)
            if len(self.pitch) not in (self.teeth, self.teeth - 1):
                raise InputError(
                    f"cutter.pitch: there are {len(self.pitch)} angles for {self.teeth} teeth. Give one for each tooth."
                )
            whole = len(self.pitch) == self.teeth
            if abs(total - 360) > _PITCH_ROUNDING * self.teeth if whole else total >= 360:
                raise InputError(
                    f"cutter.pitch: the angles add up to {total:.6g}°, and all {self.teeth} must make 360°. "
                    "Correct them. The last may be left out, and then makes up the turn."
                )
        if isinstance(self.helix_angle, list) and len(self.helix_angle) != self.teeth:
            raise InputError(
                f"cutter.helix_angle: there are {len(self.helix_angle)} angles for {self.teeth} teeth. "
                "Give one for each tooth, or a single angle for all."
            )
        if description.taking_part("cutter.helix_angle"):
            description.require("cutter.diameter", "A helix")
        if description.has(FLUTES):
            _require_within(description, "cut.depth", FLUTES)
            _require_within(description, "cutter.corner_radius", FLUTES)
        if description.has("cutter.corner_radius"):
            description.require("cutter.diameter", "A corner radius")
            description.require("cut.radial_depth", "A corner radius")
            _require_within(
                description, "cutter.corner_radius", "cutter.diameter", "A ball nose has just half.", half=True
            )


class Cut(StudyTable):
    key = "cut"
    operations = ("milling",)

    depth: Annotated[float | None, non_negative("m", "axial depth of cut")] = None
    feed: Annotated[float | None, Parameter("m", "feed per tooth")] = None
    radial_depth: Annotated[float | None, Parameter("m", "radial depth of cut")] = None
    direction: Literal["up", "down", "symmetric"] | None = None
    engagement: Annotated[list[list[float]] | None, any_angle("engagement angle")] = None

    @field_validator("engagement", mode="before")
    @classmethod
    def _pairs(cls, given: Any) -> Any:
        pairs = isinstance(given, list) and all(isinstance(arc, list) and len(arc) == 2 for arc in given)
        if not pairs or not 0 < len(given) <= MAX_ARCS:
            raise InputError(f'give 1 to {MAX_ARCS} pairs of [entry, exit], as in [["30 deg", "80 deg"]].')
        return given

    def check(self, description: Description, prefix: str) -> None:
        description.require("cut.depth", "Milling")
        if self.engagement is not None:
            self._check_arcs(description, self.engagement)
            return
        if not description.has("cut.radial_depth"):
            raise InputError(
                'cut.radial_depth: missing. Give it with direction = "up", "down" or "symmetric", '
                'or give engagement = [["0 deg", "90 deg"]].'
            )
        description.require("cutter.diameter", "A radial depth")
        _require_within(description, "cut.radial_depth", "cutter.diameter", "In a slot they are equal.")
        least, diameter = description.span("cut.radial_depth")[0], description.span("cutter.diameter")[1]
        free = bool(description.free & {"cut.radial_depth", "cutter.diameter"})
        if self.direction is None and not description.has(DIRECTION) and (free or least < diameter * (1 - 1e-9)):
            raise InputError('cut.direction: missing. Add direction = "up", "down" or "symmetric" to [cut].')

    def _check_arcs(self, description: Description, arcs: list[list[float]]) -> None:
        description.refuse("cut.radial_depth", "cut.engagement is given too, and only one of them may be.")
        if self.direction is not None:
            raise InputError("cut.direction: cannot be used here. cut.engagement says where the teeth cut. Remove it.")
        for entry, leave in arcs:
            if leave <= entry:
                raise InputError(
                    f"cut.engagement: the exit at {leave:g}° is not after the entry at {entry:g}°. Swap them."
                )
        ordered = sorted((entry % 360, entry % 360 + leave - entry) for entry, leave in arcs)
        for (_, leave), (entry, _) in pairwise([*ordered, (ordered[0][0] + 360, 0.0)]):
            if entry < leave - 1e-9:
                raise InputError(f"cut.engagement: arcs overlap at {entry % 360:g}°. Join them into one.")
        if max(leave for _, leave in ordered) > 180 + 1e-9:
            description.warn("cut.engagement reaches outside 0° to 180°, where the feed takes a tooth out of the cut.")


class Force(ForceTable):
    key = "force"
    operations = ("milling",)

    tangential: Annotated[float | None, non_negative("Pa", "tangential force coefficient")] = None
    radial: Annotated[float | None, signed("Pa", "radial force coefficient")] = None
    axial: Annotated[float | None, signed("Pa", "axial force coefficient", 0.0)] = None
    exponent: Annotated[float | None, CHIP_EXPONENT] = None
    normal: Annotated[float | None, non_negative("Pa", "normal force coefficient")] = None
    friction: Annotated[float | None, non_negative("Pa", "friction force coefficient")] = None
    tangential_edge: Annotated[float | None, signed("N/m", "tangential edge coefficient", 0.0)] = None
    radial_edge: Annotated[float | None, signed("N/m", "radial edge coefficient", 0.0)] = None
    process_damping: Annotated[float | None, non_negative("N/m", "process damping coefficient", 0.0)] = None

    def check(self, description: Description, prefix: str) -> None:
        self.check_material(description)
        description.require_one("force.tangential", "force.normal")
        if description.has("force.tangential"):
            description.refuse("force.friction", "It goes with force.normal, and force.tangential is given.")
            description.require("force.radial", "Milling")
            if unused := [path for path in INSERT_ANGLES if description.has(path)]:
                description.warn(f"{unused[0]} has no effect: the insert's angles act through force.normal alone.")
        else:
            description.refuse("force.radial", "It goes with force.tangential, and force.normal is given.")
            description.require("force.friction", "Milling")
        if description.has_damping:
            description.require("cutter.diameter", "Process damping")
        if description.has("force.exponent"):
            description.require("cut.feed", "A chip exponent")
            arcs = [description.span(path) for path in description.taking_part("cut.engagement")]
            if any(low < 0 or high > 180 for low, high in arcs):
                raise InputError("force.exponent: it needs a chip, so cut.engagement must be within 0° to 180°.")
