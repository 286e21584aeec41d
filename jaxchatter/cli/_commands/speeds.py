"""`jaxchatter speeds`."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from jaxchatter import analysis, plots
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._answers import answer_options, cut_options, echo_json, echo_table, source_at


@click.command()
@click.argument("source", type=click.Path(path_type=Path))
@cut_options
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="CSV", help="Write the rows as a table.")
@answer_options
def command(
    source: Path,
    inch: bool,
    output: Path | None,
    at: dict[str, str],
    as_json: bool,
    plot: Path | None,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """List the cuts to program, by removal rate and within what the spindle can give.

    SOURCE is a study that sweeps spindle.speed or spindle.cutting_speed, or its result. The study's [machine] table
    has the spindle's power and torque. The speed, depths, the feed and the tool's shape compete, and each cut holds at
    the worst of all else that is swept or listed.

    \b
      jaxchatter speeds tool.toml --margin 0.25 --plot pockets.png
      jaxchatter speeds tool.toml --max-surface-error "20 um" --inch -o cuts.csv
    """
    check_output(plot, force, *FIGURES)
    check_output(output, force, ".csv")

    with source_at(source, at) as given:
        pockets = analysis.best_speeds(given, **options, progress=not quiet)
    if as_json:
        load = pockets[0].lobes.attrs["parameter"] if pockets else None
        terms = {name: options[name] for name in ("margin", "drift")}
        echo_json({"load": load, **terms, "pockets": [_row(pocket) for pocket in pockets]})
    else:
        _show(pockets, options["margin"], inch)
    if output:
        plots.write_speeds(pockets, output, inch=inch, force=force)
    if plot:
        plots.save_figure(plots.plot_speeds(pockets, inch=inch), plot, force=force)


def _row(pocket: "analysis.Pocket") -> dict[str, Any]:
    return {field.name: getattr(pocket, field.name) for field in dataclasses.fields(pocket) if field.repr}


def _show(pockets: list["analysis.Pocket"], margin: float, inch: bool) -> None:
    from jaxchatter.plots._cut_table import cut_columns, cut_notes

    if pockets:
        click.echo(f"The best cuts, with {100 * margin:g} % of the chatter limit held back\n")
        columns = [
            (*column.title.rpartition(" ")[::2], column.unit, *column.cells) for column in cut_columns(pockets, inch)
        ]
        echo_table(list(zip(*columns, strict=True)))
    if notes := cut_notes(pockets):
        click.echo("\n".join([""] * bool(pockets) + notes))
