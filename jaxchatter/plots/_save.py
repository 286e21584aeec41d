"""Saving a figure."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxchatter._errors import InputError
from jaxchatter._files import atomic_output, check_output
from jaxchatter.plots._style import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_figure_output(path: Path, force: bool) -> None:
    """Refuse a figure's file before any time is spent on it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in the figure's format, one of {', '.join(_SUFFIXES)}.")
    check_output(path, force)


def save_figure(figure: "Figure", path: str | Path, *, force: bool = False) -> None:
    """Write PNG, SVG, PDF or JPEG, whole or not at all. An existing file is replaced only with `force`."""
    check_figure_output(Path(path), force)
    with atomic_output(Path(path), force) as scratch, styled():
        figure.savefig(scratch)
