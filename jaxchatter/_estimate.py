"""A fitted value with its interval."""

import math
from typing import Any, NamedTuple


class Estimate(NamedTuple):
    """`low` to `high` is the 95 % interval. It is infinite where the data do not bound the value."""

    value: float
    low: float
    high: float
    units: str

    def to_dict(self) -> dict[str, Any]:
        """For JSON, which has no infinity: an open end is null."""
        numbers = {name: float(getattr(self, name)) for name in ("value", "low", "high")}
        return {name: x if math.isfinite(x) else None for name, x in numbers.items()} | {"units": self.units}
