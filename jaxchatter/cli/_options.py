"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def at_option(form: str, help_text: str, name: str = "at") -> Decorator:
    """`--at NAME=VALUE`, as a dict."""

    def settings(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
        found = {}
        for text in given:
            key, _, value = (part.strip() for part in text.partition("="))
            if not (key and value) or key in found:
                raise click.BadParameter(f'"{text}": give each once, as {form}, such as "spindle.speed=600 rpm".')
            found[key] = value
        return found

    return click.option("--at", name, metavar=form, multiple=True, callback=settings, help=help_text)


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, in the units of a dataset.")
force_option = click.option("--force", is_flag=True, help="Replace outputs that exist.")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
point_option = at_option("PATH=VALUE", "Set a parameter.", "point")
chart_options = together(
    click.option("-v", "--variable", metavar="NAME", help="What to draw. By default the limit, or else stability."),
    click.option("-x", "--x", metavar="AXIS", help="The horizontal axis, such as spindle.speed."),
    click.option("-y", "--y", metavar="AXIS", help="The vertical axis, which makes the picture a map."),
    at_option("AXIS=VALUE", "Cut another axis at this value."),
    click.option("--title", help="A heading."),
    force_option,
)
