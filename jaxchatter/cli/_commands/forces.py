"""`jaxchatter forces`."""

from pathlib import Path
from typing import Any

import click

from jaxchatter.cli._reading import Quantity, reader_arguments, report_options, table_options
from jaxchatter.cli._regressions import by_option, report_regressions

_PATHS = {
    "feed": "cut.feed",
    "width": "cut.width",
    "depth": "cut.depth",
    "radial_depth": "cut.radial_depth",
    "diameter": "cutter.diameter",
    "teeth": "cutter.teeth",
}


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--feed", type=Quantity("m"), help="The nominal feed of the cubic model. By default the middle one.")
@click.option("--width", type=Quantity("m"), help="The chip width in turning.")
@click.option("--depth", type=Quantity("m"), help="The axial depth in milling.")
@click.option("--radial-depth", type=Quantity("m"), help="The radial depth in milling.")
@click.option("--diameter", type=Quantity("m"), help="The cutter's diameter.")
@click.option("--teeth", type=click.IntRange(1), help="The cutter's number of teeth.")
@click.option("--direction", type=click.Choice(["up", "down", "symmetric"]), help="Of milling, unless it is a slot.")
@by_option
@report_options
@table_options
def command(
    file: Path, direction: Any, by: tuple[str, ...], as_json: bool, plot: Path | None, force: bool, **options: Any
) -> None:
    """Fit a force model to a table of feeds and mean forces.

    One column of force gives the linear and the cubic cutting stiffness. Tangential and normal force give the turning
    coefficient and its angle. Fx and Fy give the milling coefficients. A column takes the place of an option.
    """
    from jaxchatter.identify._forces import fit_forces

    settings = {path: value for name, path in _PATHS.items() if (value := options.pop(name)) is not None}
    arguments = reader_arguments(options)
    report_regressions(
        lambda: fit_forces(file, settings=settings, direction=direction, by=by, **arguments), as_json, plot, force
    )
