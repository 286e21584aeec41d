"""`jaxchatter detect`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from jaxchatter.signals import Detection


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--speed", type=Quantity("rpm"), help='The spindle speed: "5000 rpm". By default, from the harmonics.')
@click.option("--teeth", type=click.IntRange(1, 1000), help="The cutter's number of teeth, if the speed is in doubt.")
@click.option("--keep-speed", is_flag=True, help="Use --speed even if the harmonics show another.")
@click.option("--rise", type=Quantity("1"), default=0.4, help='By how much the amplitude must rise. [default: "40 %"]')
@sample_rate_option
@report_options
@record_option
@record_options
def command(
    file: Path, speed: float | None, rise: float, as_json: bool, plot: Path | None, force: bool, **options: Any
) -> None:
    """Label a record of force, acceleration or sound as stable or chatter.

    Chatter is a rise in amplitude together with a new spectral peak that is no harmonic of the spindle, or a
    strong vibration that from the start does not repeat with each revolution. FILE is any measurement file, or sound
    as WAV, MP3, Ogg, FLAC or M4A.
    """
    from jaxchatter.plots import save_figure
    from jaxchatter.signals import detect_chatter

    check_figure(plot, force)
    detection = detect_chatter(file, speed, rise=rise, **reader_arguments(options))
    if plot:
        from jaxchatter.plots import plot_detection

        save_figure(plot_detection(detection), plot, force=force)
    click.echo(json.dumps(detection.to_dict(), indent=2) if as_json else "\n".join(_lines(detection, rise)))


def _lines(detection: "Detection", rise: float) -> Iterator[str]:
    for each, (_, track) in zip(detection.episodes, detection.tracks, strict=True):
        low, high = track.min(), track.max()
        drift = f" (it ranges from {low:.4g} to {high:.4g} Hz)" if high > 1.005 * low else ""
        span = f"from {each.onset:.4g} to {each.end:.4g} s"
        yield f"chatter {span} at {each.frequency:.5g} Hz{drift}, amplitude up {each.rise:.0%}"
    if not detection.episodes:
        yield f"stable: no rise of {rise:.0%} comes with a peak between the harmonics of {detection.speed:.5g} rpm"
    if len(detection.labels) > 1:
        labels = ", ".join(f'"{name}" {label}' for name, label in detection.labels)
        yield f'This is "{detection.record.name}". Signals: {labels}. Choose one with --record.'
