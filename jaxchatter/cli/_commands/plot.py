"""`jaxchatter plot`."""

from pathlib import Path
from typing import Any

import click

from jaxchatter import plots
from jaxchatter._errors import InputError
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._options import chart_options


@click.command()
@click.argument("result", metavar="RESULT|STUDY", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), required=True, help="A .png, .svg, .pdf or .jpg.")
@chart_options
@click.option("--series", metavar="AXIS", help="Draw one curve for each value of this axis.")
@click.option("--log/--linear", default=None, help="The variable's scale. By default, log for a wide range.")
def command(result: Path, output: Path, at: dict[str, str], title: str | None, force: bool, **chart: Any) -> None:
    """Draw a result, or the tool of a study.

    A result gives a lobe diagram, a stability map, a map or curves. A study (.toml) gives its tool to scale, with its
    mode shapes and the FRF at its tip, and runs no sweep.

    \b
      jaxchatter plot bar.nc -o lobes.png --at "bar.length=60 mm"
      jaxchatter plot bar.nc -o map.png --x bar.length --y cut.nose_radius
      jaxchatter plot bar.toml -o tool.png
    """
    check_output(output, force, *FIGURES)
    if result.suffix.lower() == ".toml":
        for name in (name for name, value in chart.items() if value is not None):
            option = "--log or --linear" if name == "log" else f"--{name}"
            raise InputError(f"{option} is for a result, and {result} is a study. Run it first, with `jaxchatter run`.")
        figure = plots.plot_tool(result, at=at, title=title)
    else:
        figure = plots.plot_result(result, at=at, title=title, **chart)
    plots.save_figure(figure, output, force=force)
    click.echo(f"Wrote {output}")
