"""[cut] and [force] in turning."""

from typing import Annotated

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._force_table import ForceTable
from jaxchatter.study.file._parameter import Parameter, any_angle, non_negative
from jaxchatter.study.file._table import StudyTable

CHIP_EXPONENT = Parameter("1", "chip exponent", 0.0, 0, 0.6, (True, True))  # Kienzle's m


class TurningCut(StudyTable):
    key = "cut"
    operations = ("turning",)

    width: Annotated[float | None, non_negative("m", "width of cut")] = None
    nose_radius: Annotated[float | None, Parameter("m", "nose radius")] = None
    depth: Annotated[float | None, Parameter("m", "depth of cut")] = None
    approach_angle: Annotated[float | None, Parameter("degree", "approach angle", high=180)] = None
    feed: Annotated[float | None, Parameter("m", "feed per revolution")] = None
    workpiece_diameter: Annotated[float | None, Parameter("m", "workpiece diameter")] = None
    side_edge_angle: Annotated[float | None, Parameter("degree", "side cutting edge angle", high=90)] = None

    def check(self, description: Description, prefix: str) -> None:
        if description.has("conversion.width") or description.has("conversion.depth"):
            for path in ("cut.width", "cut.nose_radius"):
                description.refuse(path, "The edge is straight, and as wide as the length in [conversion].")
        else:
            description.require_one("cut.width", "cut.nose_radius")
        if description.has("cut.nose_radius"):
            description.require("cut.depth", "A round nose")
            description.require("cut.feed", "A round nose")
            _warn_of_a_square_edge(description)
        else:
            description.refuse("cut.depth", "A straight edge is described by cut.width alone.")
            description.refuse("cut.approach_angle", "It is for an insert, with cut.nose_radius and cut.depth.")


def _warn_of_a_square_edge(description: Description) -> None:
    """At a given depth. A search in depth ends at the nose, and says so itself."""
    if not description.has("cut.approach_angle") or "cut.depth" in (description.limit, *description.setup.coupled):
        return
    angle, depth, nose = (description.values(f"cut.{name}") for name in ("approach_angle", "depth", "nose_radius"))
    if (angle >= 90).any() and depth.max(initial=0) > nose.min(initial=np.inf):
        description.warn(
            "With a square edge, only the nose is judged. The straight part of the edge cuts along the feed, where no "
            "motion is modelled. If the tool or the work gives way there, study those modes apart, with cut.width "
            "for the depth."
        )


class TurningForce(ForceTable):
    key = "force"
    operations = ("turning",)

    coefficient: Annotated[float | None, non_negative("Pa", "cutting force coefficient")] = None
    angle: Annotated[float | None, any_angle("force angle", 0.0)] = None
    exponent: Annotated[float | None, CHIP_EXPONENT] = None
    fraction: Annotated[float | None, Parameter("1", "force fraction", 1.0)] = None
    tangential_edge: Annotated[float | None, non_negative("N/m", "tangential edge coefficient", 0.0)] = None
    process_damping: Annotated[float | None, non_negative("N/m", "process damping coefficient", 0.0)] = None

    def check(self, description: Description, prefix: str) -> None:
        self.check_material(description)
        sources = [table for table in ("conversion", "cutting_stiffness") if description.uses(table)]
        if len(sources) > 1:
            raise InputError("conversion: it sets the cutting stiffness, and so does [cutting_stiffness]. Remove one.")
        if sources:
            description.refuse("force.coefficient", f"[{sources[0]}] sets the cutting stiffness.")
            description.refuse("force.exponent", f"[{sources[0]}] sets the cutting stiffness.")
            description.refuse("cut.nose_radius", f"[{sources[0]}] is for a straight edge.")
        else:
            description.require("force.coefficient", "Turning")
        if description.has("force.process_damping"):
            description.require("cut.workpiece_diameter", "Process damping")
        if description.has("force.exponent"):
            description.require("cut.feed", "A chip exponent")
