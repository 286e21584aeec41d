"""What the commands that analyse a study or a result have in common."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from jaxchatter._errors import InputError, prefixed
from jaxchatter.cli._options import at_option, quiet_option, together
from jaxchatter.cli._reading import Quantity, report_options

answer_options = together(
    at_option("PATH=VALUE", "Set a study's parameter, or cut a result's axis."), report_options, quiet_option
)


@contextmanager
def source_at(path: Path, at: Mapping[str, str]) -> Iterator[Any]:
    """The study with the parameters `at` set, or the result cut at the nearest values. Errors name the file."""
    from jaxchatter.analysis._source import opened
    from jaxchatter.sweep import is_result

    with opened(path) as source:
        with prefixed("--at"):
            source = _cut(source, at) if is_result(path) else _set(source, at)
        yield source


def _set(study: Any, at: Mapping[str, str]) -> Any:
    from jaxchatter.study.file._choices import CHOICES

    for path in at:
        if path not in CHOICES:
            study.description.parameter(path, path)
    return study.replace(at) if at else study


def _cut(dataset: Any, at: Mapping[str, str]) -> Any:
    from jaxchatter.plots._view import coordinate_name, dimension_of, nearest_index

    for name, wanted in at.items():
        coordinate = coordinate_name(dataset, name)
        with prefixed(name):
            index = nearest_index(dataset[coordinate], wanted)
        dataset = dataset.isel({dimension_of(dataset, coordinate): slice(index, index + 1)})
    return dataset


def share(_context: click.Context, _option: click.Parameter, text: str) -> float:
    """A callback that reads 0.2 or "20 %"."""
    from jaxchatter.readers.units._units import parse_quantity

    try:
        return parse_quantity(text, "1")
    except InputError as error:
        raise click.BadParameter(str(error)) from None


cut_options = together(
    click.option("--count", type=int, default=5, show_default=True, help="The most cuts to list."),
    click.option(
        "--margin", default="20 %", show_default=True, callback=share, help="The share of the chatter limit held back."
    ),
    click.option(
        "--drift", default="1 %", show_default=True, callback=share, help="How far each natural frequency may be off."
    ),
    click.option(
        "--choose", multiple=True, metavar="PATH", help="A swept parameter, or `case`, that is yours to pick."
    ),
    click.option("--worst", multiple=True, metavar="PATH", help="One at all of whose values a cut must hold."),
    click.option("--max-load", type=Quantity("m"), help='The greatest width or depth of cut, such as "8 mm".'),
    click.option("--max-surface-error", type=Quantity("m"), help='The greatest error of a milled wall: "20 um".'),
    click.option("--max-deflection", type=Quantity("m"), help='The greatest displacement of the tip: "50 um".'),
    click.option(
        "--risk",
        default="5 %",
        show_default=True,
        callback=share,
        help="With [uncertainty], the share of the samples that may have reached the limit, or any one bound.",
    ),
    click.option("--inch", is_flag=True, help="Give the cuts in inches, sfm, in/min, hp and lbf·ft."),
)


def echo_json(answer: Any) -> None:
    """JSON has no NaN or infinity, so they become null and "inf"."""

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    click.echo(json.dumps(plain(answer)))


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        click.echo("  ".join(cells).rstrip())
