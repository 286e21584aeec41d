"""Lists in messages."""

import numpy as np

from jaxchatter._errors import listed

_MOST_ROWS = 8


def rows_text(rows: np.ndarray) -> str:
    shown = [str(row) for row in np.sort(rows)[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        shown.append(f"{len(rows) - _MOST_ROWS} more")
    return f"{'rows' if len(rows) > 1 else 'row'} {listed(shown)}"
