"""`jaxchatter suggest`."""

from pathlib import Path

import click

from jaxchatter import identify
from jaxchatter.cli._answers import echo_json
from jaxchatter.cli._cuts import echo_cuts
from jaxchatter.cli._options import json_option, quiet_option


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@click.option("--count", type=int, default=5, show_default=True, help="How many cuts to name.")
@click.option(
    "--goal",
    type=click.Choice(["learn", "removal"]),
    default="learn",
    show_default=True,
    help="Learn the most about the parameters, or raise the stable removal rate.",
)
@json_option
@quiet_option
def command(study_file: Path, count: int, goal: str, as_json: bool, quiet: bool) -> None:
    """Name the test cuts that are most worth making next.

    STUDY has [fit.priors], with or without cuts, or is a calibrated study with its posterior. The cuts keep within
    its [sweep]. They lie near the limit, so expect many of them to chatter.

    \b
      jaxchatter suggest tool.toml --count 4
    """
    cuts = [cut._asdict() for cut in identify.suggest_cuts(study_file, count, goal=goal, progress=not quiet)]
    if as_json:
        echo_json({"cuts": cuts})
    else:
        echo_cuts(study_file, cuts, range(1, len(cuts) + 1), "cut")
