"""`jaxchatter predict`."""

from pathlib import Path
from typing import Any

import click

from jaxchatter import identify
from jaxchatter.cli._answers import echo_json, share
from jaxchatter.cli._cuts import echo_cuts, score_text
from jaxchatter.cli._options import json_option, quiet_option
from jaxchatter.cli._reading import reader_arguments, table_options


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@click.argument("cuts", type=click.Path(path_type=Path))
@click.option(
    "--risk", default="5 %", show_default=True, callback=share, help="The greatest probability that is called stable."
)
@table_options
@json_option
@quiet_option
def command(study_file: Path, cuts: Path, risk: float, as_json: bool, quiet: bool, **reading: Any) -> None:
    """Give each listed cut its probability of chatter.

    CUTS is a table with a row for each cut. Where it has results, the predictions are scored against them.

    \b
      jaxchatter fit tool.toml -o calibrated.toml --posterior posterior.nc
      jaxchatter predict calibrated.toml planned.csv
    """
    forecast = identify.predict_cuts(study_file, cuts, risk=risk, progress=not quiet, **reader_arguments(reading))
    if as_json:
        echo_json(forecast.to_dict())
        return
    echo_cuts(study_file, forecast.to_dict()["cuts"], forecast.rows.tolist(), "row")
    if forecast.score:
        click.echo(f"\n{score_text(forecast)}")
