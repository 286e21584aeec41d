"""Saving a figure."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxchatter._files import FIGURES, atomic_output, check_output
from jaxchatter.plots._style import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save_figure(figure: "Figure", path: str | Path, *, force: bool = False) -> None:
    """Write PNG, SVG, PDF or JPEG, whole or not at all. An existing file is replaced only with `force`."""
    check_output(Path(path), force, *FIGURES)
    with atomic_output(Path(path), force) as scratch, styled():
        figure.savefig(scratch)
