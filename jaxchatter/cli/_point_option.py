"""The option by which `simulate` and `locus` pick one cut of a study."""

import click


def _point(_context: click.Context, _option: click.Parameter, settings: tuple[str, ...]) -> dict[str, str]:
    if wrong := [each for each in settings if "=" not in each]:
        raise click.BadParameter(f'"{wrong[0]}" is no setting. Give PATH=VALUE, such as "spindle.speed=600 rpm".')
    return {path.strip(): value.strip() for path, value in (each.split("=", 1) for each in settings)}


point_option = click.option(
    "--at", "point", metavar="PATH=VALUE", multiple=True, callback=_point, help="Set a parameter."
)
