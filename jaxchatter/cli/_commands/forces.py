"""`jaxchatter forces`."""

from pathlib import Path
from typing import Any

import click

from jaxchatter import identify
from jaxchatter._files import FIGURES, atomic_output, check_output
from jaxchatter.cli._reading import Quantity, reader_arguments, report_options, sample_rate_option, table_options
from jaxchatter.cli._regressions import by_option, force_table, report_regressions

_PATHS = {
    "width": "cut.width",
    "depth": "cut.depth",
    "radial_depth": "cut.radial_depth",
    "diameter": "cutter.diameter",
    "teeth": "cutter.teeth",
    "approach_angle": "cut.approach_angle",
    "speed": "spindle.speed",
}


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--feed",
    "feeds",
    type=Quantity("m"),
    multiple=True,
    help="For records, each cut's feed per tooth, or per revolution in turning. For a table, that of the cubic model.",
)
@click.option("--width", type=Quantity("m"), help="The chip width in turning.")
@click.option("--approach-angle", type=Quantity("degree"), help='Between edge and feed in turning. [default: "90 deg"]')
@click.option("--depth", type=Quantity("m"), help="The axial depth in milling, or the depth of cut in turning.")
@click.option("--radial-depth", type=Quantity("m"), help="The radial depth in milling.")
@click.option("--diameter", type=Quantity("m"), help="The cutter's diameter.")
@click.option("--teeth", type=click.IntRange(1), help="The cutter's number of teeth.")
@click.option("--direction", type=click.Choice(["up", "down", "symmetric"]), help="Of milling, unless it is a slot.")
@click.option("--speed", type=Quantity("rpm"), help="The spindle speed, for records or a feed rate in mm/min.")
@click.option("--feed-per", type=click.Choice(["tooth", "revolution"]), help="In milling, if the heading does not say.")
@click.option("--axes", metavar="X,Y", help='The dynamometer\'s axes that are the feed direction and y: "y,x", "-y,x".')
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write a study's [force] table to this file.")
@click.option("--law", type=click.Choice(["linear", "kienzle"]), help="For -o. By default, the one that fits better.")
@by_option
@report_options
@table_options
@sample_rate_option
def command(
    files: tuple[Path, ...],
    feeds: tuple[float, ...],
    sample_rate: float | None,
    law: str | None,
    output: Path | None,
    as_json: bool,
    plot: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Fit force models to a table of feeds and mean forces, or to a dynamometer's records of several feeds.

    One column of force gives the linear and the cubic cutting stiffness. Tangential and normal force give the turning
    coefficient and its angle. Fx and Fy give the milling coefficients, and Fz the axial one. Kienzle's k_c1.1 and m_c
    come with them. A column takes the place of an option.
    """
    settings = {path: value for name, path in _PATHS.items() if (value := options.pop(name)) is not None}
    arguments, cuts = reader_arguments(options), []
    check_output(output, force)
    check_output(plot, force, *FIGURES)
    if len(files) > 1 or len(feeds) > 1:
        reading = {name: arguments.pop(name) for name in ("columns", "units", "decimal", "sheet")}
        cuts = identify.mean_forces(files, feeds, settings.get("spindle.speed"), sample_rate=sample_rate, **reading)
    elif feeds:
        settings["cut.feed"] = feeds[0]
    for cut in () if as_json else cuts:
        means = ", ".join(f"{name} {value:.4g} N" for name, value in cut.forces.items())
        click.echo(f"{cut.source}, {cut.feed * 1e3:g} mm, from {cut.start:.2f} to {cut.end:.2f} s: {means}")

    fits = identify.fit_forces(cuts or files[0], settings=settings, **arguments)
    if output:
        with atomic_output(output, force) as scratch:
            scratch.write_text(force_table(fits, law), "utf-8")
    report_regressions(fits, as_json, plot, force, **{"means": [cut._asdict() for cut in cuts]} if cuts else {})
