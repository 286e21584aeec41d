"""[uncertainty]. Its other keys are parameters' paths, which `study/uncertainty/_samples.py` reads."""

from typing import Any

from pydantic import ConfigDict, Field

from jaxchatter._errors import InputError
from jaxchatter.study.file._description import Description
from jaxchatter.study.file._table import StudyTable

MAX_SAMPLES = 10**6


class Uncertainty(StudyTable):
    model_config = ConfigDict(extra="allow")

    key = "uncertainty"
    shapes_kernel = False

    samples: int = Field(1000, ge=2, le=MAX_SAMPLES)
    seed: int = Field(0, ge=0)
    file: str | None = None

    def check(self, description: Description, prefix: str) -> None:
        clamp: Any = description.tables["clamp"]
        if description.uses(prefix) and not self.model_extra and self.file is None and not clamp.samples:
            raise InputError(
                'uncertainty: no parameter is listed. Add one, as in "cut.feed" = { distribution = "normal", '
                "relative_std = 0.05 }, name a file of samples, or remove the table."
            )
