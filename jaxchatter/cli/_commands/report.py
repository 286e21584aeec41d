"""`jaxchatter report`."""

from pathlib import Path

import click

from jaxchatter.cli._options import chart_options


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The page. By default RESULT's name with .html.")
@chart_options
def command(
    result: Path,
    output: Path | None,
    variable: str | None,
    x: str | None,
    y: str | None,
    at: dict[str, str],
    title: str | None,
    force: bool,
) -> None:
    """Write a result as one web page that needs neither Python nor a network.

    It has the chart with a slider for each further axis, the best settings, any warnings, and the study.
    """
    from jaxchatter.plots import write_report

    output = output or result.parent / f"{result.stem}.html"
    write_report(result, output, variable=variable, x=x, y=y, at=at, title=title, force=force)
    click.echo(f"Wrote {output}")
