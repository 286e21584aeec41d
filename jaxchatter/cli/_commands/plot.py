"""`jaxchatter plot`."""

from pathlib import Path

import click

from jaxchatter import plots
from jaxchatter._errors import InputError
from jaxchatter.cli._options import chart_options, check_figure


@click.command()
@click.argument("result", metavar="RESULT|STUDY", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), required=True, help="A .png, .svg, .pdf or .jpg.")
@chart_options
@click.option("--series", metavar="AXIS", help="Draw one curve for each value of this axis.")
@click.option("--log/--linear", default=None, help="The variable's scale. By default, log for a wide range.")
def command(
    result: Path,
    output: Path,
    variable: str | None,
    x: str | None,
    y: str | None,
    at: dict[str, str],
    title: str | None,
    force: bool,
    series: str | None,
    log: bool | None,
) -> None:
    """Draw a result, or the tool of a study.

    A result gives a lobe diagram, a stability map, a map or curves. A study (.toml) gives its tool to scale, with its
    mode shapes and the FRF at its tip, and runs no sweep.

    \b
      jaxchatter plot bar.nc -o lobes.png --at "bar.length=60 mm"
      jaxchatter plot bar.nc -o map.png --x bar.length --y cut.nose_radius
      jaxchatter plot bar.toml -o tool.png
    """
    check_figure(output, force)
    if result.suffix.lower() == ".toml":
        chosen = {"--variable": variable, "--x": x, "--y": y, "--series": series, "--log or --linear": log}
        for option in (name for name, value in chosen.items() if value is not None):
            raise InputError(f"{option} is for a result, and {result} is a study. Run it first, with `jaxchatter run`.")
        figure = plots.plot_tool(result, at=at, title=title)
    else:
        figure = plots.plot_result(result, variable, x=x, y=y, series=series, at=at, title=title, log=log)
    plots.save_figure(figure, output, force=force)
    click.echo(f"Wrote {output}")
