"""The options that `plot` and `report` share."""

from collections.abc import Callable
from typing import Any

import click


def _cuts(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    cuts = {}
    for text in given:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or name in cuts:
            raise click.BadParameter(f'"{text}": give each axis once, as AXIS=VALUE, such as "bar.length=60 mm".')
        cuts[name] = value
    return cuts


_OPTIONS = (
    click.option("-v", "--variable", metavar="NAME", help="What to draw. By default the limit, or else stability."),
    click.option("-x", "--x", metavar="AXIS", help="The horizontal axis, such as spindle.speed."),
    click.option("-y", "--y", metavar="AXIS", help="The vertical axis, which makes the picture a map."),
    click.option("--at", metavar="AXIS=VALUE", multiple=True, callback=_cuts, help="Cut another axis at this value."),
    click.option("--title", help="A heading."),
    click.option("--force", is_flag=True, help="Replace the output if it exists."),
)


def chart_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
