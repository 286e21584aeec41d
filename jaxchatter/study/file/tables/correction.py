"""[correction]: Park's empirical factor on the limit."""

from typing import Annotated, Literal

from jaxchatter._errors import InputError
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._parameter import signed
from jaxchatter.study.file._table import StudyTable


class Correction(StudyTable):
    key = "correction"

    form: Literal["sin", "cos"] = "sin"
    gain: Annotated[float | None, signed("1", "correction gain")] = None
    speed: Annotated[float | None, signed("rpm", "correction speed")] = None
    offset: Annotated[float | None, signed("1", "correction offset")] = None

    def check(self, description: Description, prefix: str) -> None:
        if not description.uses("correction"):
            return
        for name in ("gain", "speed", "offset"):
            description.require(f"correction.{name}", "A correction")
        if description.limit is None:
            raise InputError("solve.limit: missing. A correction multiplies the limit: say which parameter that is.")
