"""[spindle]."""

from typing import Annotated, Literal

from jaxchatter.study._description import Description
from jaxchatter.study._parameter import Parameter
from jaxchatter.study._table import Table


class Spindle(Table):
    key = "spindle"

    speed: Annotated[float | None, Parameter("rpm", "spindle speed")] = None
    variation_amplitude: Annotated[float | None, Parameter("1", "RVA", 0.0, high=1, closed=(True, False))] = None
    variation_frequency: Annotated[float | None, Parameter("1", "RVF")] = None
    variation_model: Literal["speed", "delay"] = "speed"
    variation_shape: Literal["sine", "triangle"] = "sine"

    def check(self, description: Description, prefix: str) -> None:
        description.require("spindle.speed", "Every study")
        if description.has("spindle.variation_amplitude"):
            description.require("spindle.variation_frequency", "Varying speed")
