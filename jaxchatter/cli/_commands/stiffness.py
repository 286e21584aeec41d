"""`jaxchatter stiffness`."""

from pathlib import Path
from typing import Any

import click

from jaxchatter import identify
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._reading import reader_arguments, report_options, table_options
from jaxchatter.cli._regressions import by_option, report_regressions


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@by_option
@report_options
@table_options
def command(file: Path, by: tuple[str, ...], as_json: bool, plot: Path | None, force: bool, **options: Any) -> None:
    """Fit a structure's linear and cubic stiffness to a load test.

    FILE is a table of displacement and force. Each location in it is fitted apart.
    """
    check_output(plot, force, *FIGURES)
    report_regressions(identify.fit_stiffness(file, by=by, **reader_arguments(options)), as_json, plot, force)
