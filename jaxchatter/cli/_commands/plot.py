"""`jaxchatter plot`."""

from pathlib import Path

import click

from jaxchatter.cli._options import chart_options, check_figure


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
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
    """Draw a result: a lobe diagram, a stability map, a map or curves.

    \b
      jaxchatter plot bar.nc -o lobes.png --at "bar.length=60 mm"
      jaxchatter plot bar.nc -o map.png --x bar.length --y cut.nose_radius
    """
    from jaxchatter.plots import plot_result, save_figure

    check_figure(output, force)
    save_figure(
        plot_result(result, variable, x=x, y=y, series=series, at=at, title=title, log=log), output, force=force
    )
    click.echo(f"Wrote {output}")
