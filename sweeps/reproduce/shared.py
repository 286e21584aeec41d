"""What the papers' scripts share: where things go, and how a study is evaluated."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxchatter
from jaxchatter.plots import save_figure

ROOT = Path(__file__).resolve().parents[2]
PUBLISHED, RESULTS = ROOT / "sweeps" / "published", ROOT / "results" / "papers"

_BATCH = 64


class Claim(NamedTuple):
    """One row of the manual's comparison."""

    item: str
    printed: str
    ours: str
    reason: str = ""


def example(name: str, changes: dict[str, Any] | None = None) -> jaxchatter.Study:
    return jaxchatter.load_study(ROOT / "sweeps" / "studies" / f"{name}.toml").replace(changes or {})


def evaluate(study: jaxchatter.Study, point: dict[str, Any]) -> dict[str, np.ndarray]:
    """`Study.evaluate` in batches of one size, so that arrays of any shape share its compiled code."""
    arrays = np.broadcast_arrays(*point.values())
    shape, size = arrays[0].shape, arrays[0].size
    batches = np.minimum(np.arange(-(-size // _BATCH) * _BATCH), size - 1).reshape(-1, _BATCH)
    flat = {path: array.ravel() for path, array in zip(point, arrays, strict=True)}
    parts = [study.evaluate({path: array[batch] for path, array in flat.items()}) for batch in batches]
    return {name: np.concatenate([part[name] for part in parts])[:size].reshape(shape) for name in parts[0]}


def save(figure: Figure, name: str) -> None:
    figure.set_dpi(110)
    save_figure(figure, RESULTS / f"{name}.png", force=True)


def save_table(table: pd.DataFrame, name: str) -> None:
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g", lineterminator="\n")


def listed(values: Any, form: str = ".3g") -> str:
    return ", ".join(format(float(value), form) for value in np.ravel(values)).replace("-", "−")
