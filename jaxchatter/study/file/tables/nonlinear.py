"""[nonlinear], and the settings of two methods: [simulation] and [perturbation]."""

from typing import Annotated, Literal

from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import Parameter, non_negative, signed
from jaxchatter.study.file._table import StudyTable

TERMS = ("stiffness_quadratic", "stiffness_cubic", "force_quadratic", "force_cubic")


class _Contact(StudyTable):
    loss_of_contact: bool = False

    def check(self, description: Description, prefix: str) -> None:
        if self.loss_of_contact:
            description.require("cut.feed", "Loss of contact")


class MillingNonlinear(_Contact):
    key = "nonlinear"
    operations = ("milling",)


class TurningNonlinear(_Contact):
    key = "nonlinear"
    operations = ("turning",)

    amplitude: Annotated[float | None, non_negative("m", "chatter amplitude")] = None
    stiffness_quadratic: Annotated[float | None, signed("1/m", "quadratic stiffness term", 0.0)] = None
    stiffness_cubic: Annotated[float | None, signed("1/m^2", "cubic stiffness term", 0.0)] = None
    force_quadratic: Annotated[float | None, signed("1/m", "quadratic force term", 0.0)] = None
    force_cubic: Annotated[float | None, signed("1/m^2", "cubic force term", 0.0)] = None
    stiffness_quadratic_slope: Annotated[float | None, signed("1/m", "slope of the quadratic stiffness", 0.0)] = None
    stiffness_cubic_slope: Annotated[float | None, signed("1/m^2", "slope of the cubic stiffness", 0.0)] = None
    force_quadratic_slope: Annotated[float | None, signed("1/m", "slope of the quadratic force", 0.0)] = None
    force_cubic_slope: Annotated[float | None, signed("1/m^2", "slope of the cubic force", 0.0)] = None


class Simulation(StudyTable):
    key = "simulation"

    disturbance: Annotated[float | None, Parameter("m", "starting disturbance")] = None

    def check(self, description: Description, prefix: str) -> None:
        varies = "simulation.disturbance" in description.swept or description.limit == "simulation.disturbance"
        if varies and description.solve.method != "simulation":
            description.refuse("simulation.disturbance", 'Only method = "simulation" has a start.')


class Perturbation(StudyTable):
    key = "perturbation"
    operations = ("turning",)

    order: Literal[0, 1] = 1

    def check(self, description: Description, prefix: str) -> None:
        if description.uses("perturbation") and description.solve.method != "perturbation":
            description.warn('[perturbation] has no effect without method = "perturbation" in [solve].')
