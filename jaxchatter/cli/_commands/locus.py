"""`jaxchatter locus`."""

from pathlib import Path

import click

import jaxchatter
from jaxchatter import analysis, plots
from jaxchatter._errors import prefixed
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._options import force_option, point_option


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@point_option
@click.option("-o", "--output", type=click.Path(path_type=Path), required=True, help="The figure.")
@force_option
def command(study_file: Path, point: dict[str, str], output: Path, force: bool) -> None:
    """Draw the root locus of one turning cut, as the force coefficient grows.

    \b
      jaxchatter locus tube.toml --at "spindle.speed=600 rpm" --at "cut.width=1 mm" -o locus.png
    """
    check_output(output, force, *FIGURES)
    study = jaxchatter.load_study(study_file)
    with prefixed(study_file):
        locus = analysis.locus_of_cut(study, point)
    plots.save_figure(plots.plot_root_locus(locus), output, force=force)
