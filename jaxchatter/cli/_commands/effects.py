"""`jaxchatter effects`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from jaxchatter import analysis, plots, readers
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._answers import answer_options, echo_json, echo_table, source_at
from jaxchatter.cli._reading import reader_arguments, table_options

_LISTED_PAIRS = 10


@click.command()
@click.argument("source", type=click.Path(path_type=Path))
@click.option("-v", "--variable", metavar="NAME", help="The response. By default the limit, or a table's last column.")
@click.option("--factor", "factors", metavar="NAME", multiple=True, help="An input or a column. By default all.")
@click.option("--scale", type=click.Choice(["linear", "log", "reciprocal"]), default="linear", help="Of the response.")
@click.option("--cap", metavar="VALUE", help='Values past this one count as equal to it, such as "10 mm".')
@table_options
@answer_options
def command(
    source: Path,
    variable: str | None,
    factors: tuple[str, ...],
    scale: Any,
    cap: str | None,
    at: dict[str, str],
    as_json: bool,
    plot: Path | None,
    force: bool,
    quiet: bool,
    **reading: Any,
) -> None:
    """Rank what matters: main effects, interactions and Sobol indices.

    SOURCE is a result (.nc or .zarr), a study (.toml), or a table of a full factorial experiment.

    \b
      jaxchatter effects bar.nc --scale log --plot ranking.png
      jaxchatter effects tests.csv -v temperature --factor feed --factor depth
    """
    check_output(plot, force, *FIGURES)

    from jaxchatter.analysis.effects._effects import is_table

    options: dict[str, Any] = {"factors": factors, "scale": scale, "cap": cap}
    if is_table(source):
        if at:
            raise click.UsageError("--at is for a study or a result. Delete the table's other rows instead.")
        effects = analysis.global_sensitivity(
            readers.read_table(source, **reader_arguments(reading)), variable, **options
        )
    elif any(reading.values()):
        raise click.UsageError("--unit, --column, --decimal and --sheet are for a table. Leave them out.")
    else:
        with source_at(source, at) as given:
            effects = analysis.global_sensitivity(given, variable, progress=not quiet, **options)
    if plot:
        plots.save_figure(plots.plot_effects(effects), plot, force=force)
    if as_json:
        echo_json(asdict(effects))
    else:
        _show(effects)


def _show(effects: "analysis.Effects") -> None:
    from jaxchatter.plots._display import display
    from jaxchatter.plots._effects import response_name

    reciprocal = "1" if effects.units in ("", "1") else f"per {effects.units}"
    units = {"linear": effects.units, "log": "1", "reciprocal": reciprocal}[effects.scale]
    shown = display(effects.variable, {"units": units}, [effects.mean])
    spread = f"mean {shown.quantity(effects.mean)}, standard deviation {shown.quantity(effects.variance**0.5)}"
    click.echo(f"The {response_name(effects)} at {effects.points:,} points: {spread}\n")
    rows = [["Factor", "First order", "Total", "Effect, lowest to highest"]]
    rows += [
        [
            factor.name,
            f"{factor.first_order:.4f}",
            f"{factor.total:.4f}".replace("nan", "-"),
            shown.quantity(factor.effect),
        ]
        for factor in effects.factors
    ]
    echo_table(rows)
    if pairs := effects.interactions[:_LISTED_PAIRS]:
        rows = [["Interaction", "Second order", "Effect" if any(pair.effect is not None for pair in pairs) else ""]]
        rows += [
            [
                " x ".join(pair.factors),
                f"{pair.second_order:.4f}",
                "" if pair.effect is None else shown.quantity(pair.effect),
            ]
            for pair in pairs
        ]
        click.echo()
        echo_table(rows)
    if effects.residual > 1e-9:
        click.echo(f"\nScatter that no factor explains: {effects.residual:.4f}")
