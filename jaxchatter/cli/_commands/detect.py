"""`jaxchatter detect`."""

import json
from pathlib import Path
from typing import Any

import click

from jaxchatter.cli._options import check_figure
from jaxchatter.cli._reading import (
    Quantity,
    reader_arguments,
    record_option,
    record_options,
    report_options,
    sample_rate_option,
)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--speed", type=Quantity("rpm"), required=True, help='The spindle speed: "5000 rpm".')
@click.option("--rise", type=Quantity("1"), default=0.4, help='By how much the amplitude must rise. [default: "40 %"]')
@sample_rate_option
@report_options
@record_option
@record_options
def command(
    file: Path, speed: float, rise: float, as_json: bool, plot: Path | None, force: bool, **options: Any
) -> None:
    """Label a record of force, acceleration or sound as stable or chatter.

    Chatter is a rise in amplitude together with a new spectral peak that is no harmonic of the spindle.
    """
    from jaxchatter.identify._detect import detect_chatter
    from jaxchatter.plots._save import save_figure

    check_figure(plot, force)
    detection = detect_chatter(file, speed, rise=rise, **reader_arguments(options))
    if plot:
        from jaxchatter.plots._measurements import plot_detection

        save_figure(plot_detection(detection), plot, force=force)
    lines = [
        f"chatter from {each.onset:.4g} to {each.end:.4g} s at {each.frequency:.5g} Hz, amplitude up {each.rise:.0%}"
        for each in detection.episodes
    ]
    stable = f"stable: no rise of {rise:.0%} comes with a peak between the harmonics of {detection.speed:.5g} rpm"
    click.echo(json.dumps(detection.to_dict(), indent=2) if as_json else "\n".join(lines) or stable)
