"""`jaxchatter report`."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from jaxchatter import plots
from jaxchatter.cli._answers import cut_options
from jaxchatter.cli._options import chart_options, quiet_option


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The page. By default RESULT's name with .html.")
@chart_options
@click.option("--cuts/--no-cuts", default=None, help="List the cuts to program. By default, where that is quick.")
@cut_options
@quiet_option
def command(result: Path, output: Path | None, cuts: bool | None, inch: bool, quiet: bool, **options: Any) -> None:
    """Write a result as one web page that needs neither Python nor a network.

    It has the chart with a slider for each further axis, the cuts that `speeds` recommends or else the highest
    limits on the grid, any warnings, and the study.
    """
    chart = {name: options.pop(name) for name in ("variable", "x", "y", "at", "title", "force")}
    source = click.get_current_context().get_parameter_source
    given = [name for name in (*options, "inch") if source(name) is not ParameterSource.DEFAULT]
    if given and cuts is False:
        raise click.UsageError(f"--{given[0].replace('_', '-')} is for the cuts, which --no-cuts leaves out.")
    output = output or result.parent / f"{result.stem}.html"
    plots.write_report(result, output, **chart, cuts=options if given else cuts, inch=inch, progress=not quiet)
    click.echo(f"Wrote {output}")
