"""`jaxchatter modes`."""

import json
from pathlib import Path
from typing import Any

import click

from jaxchatter._files import atomic_output, check_output
from jaxchatter.cli._options import check_figure
from jaxchatter.cli._reading import Quantity, reader_arguments, record_option, record_options, report_options

_NOTABLE = 0.02


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--count", type=click.IntRange(1), help="How many modes to fit. By default it is found.")
@click.option("--band", type=Quantity("Hz"), nargs=2, metavar="FROM TO", help="The frequencies to fit: 100Hz 2kHz.")
@click.option("--direction", type=click.Choice(["x", "y"]), help="The direction of the tap, for a milling study.")
@click.option("--angle", type=Quantity("degree"), help="Its angle from the surface normal, for a turning study.")
@click.option("--name", help="The tables are [modes.NAME1] and on.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write the tables to this .toml file.")
@report_options
@record_option
@record_options
def command(
    file: Path,
    count: int | None,
    band: tuple[float, float] | None,
    direction: str | None,
    angle: float | None,
    name: str | None,
    output: Path | None,
    as_json: bool,
    plot: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Fit modes to a tap test's FRF, and print them as the [modes.*] tables of a study.

    FILE holds a receptance, a mobility or an accelerance, in any format that `inspect` reads.
    """
    from jaxchatter.identify._modes import fit_modes
    from jaxchatter.plots._save import save_figure

    if output:
        check_output(output, force)
    check_figure(plot, force)
    fit = fit_modes(file, count=count, band=band, **reader_arguments(options))
    count, (low, high) = len(fit.modes), fit.band
    tables = f"# {count} mode{'s' * (count > 1)} from {low:.5g} to {high:.5g} Hz, within {fit.error:.1%} of the FRF\n"
    if fit.error > fit.curve_error + _NOTABLE:
        tables += "# Much of that is what tables cannot hold: a sensor's delay, modes outside the band, or noise.\n"
    tables += "\n" + fit.to_toml(name, direction=direction, angle=angle)
    if output:
        with atomic_output(output, force) as scratch:
            scratch.write_text(tables, encoding="utf-8")
    if plot:
        from jaxchatter.plots._measurements import plot_modes

        save_figure(plot_modes(fit), plot, force=force)
    click.echo(json.dumps(fit.to_dict(), indent=2) if as_json else tables.rstrip())
