"""`jaxchatter detect`."""

import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxchatter._errors import ChatterWarning, InputError
from jaxchatter._files import FIGURES, atomic_output, check_output
from jaxchatter.cli._reading import (
    Quantity,
    reader_arguments,
    record_option,
    record_options,
    report_options,
    sample_rate_option,
)

if TYPE_CHECKING:
    from jaxchatter.signals import Detection, NextSpeed

_DOUBLING = (
    "This is period doubling: every other tooth cuts more. It is confined to narrow bands of speed in light, "
    "interrupted cuts, so a speed 10 % higher or lower, a wider radial depth or a steeper helix may also stop it."
)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--speed",
    "speeds",
    type=Quantity("rpm"),
    multiple=True,
    help='The spindle speed: "5000 rpm". Once, or once for each file. By default, from the harmonics.',
)
@click.option("--teeth", type=click.IntRange(1, 1000), help="The cutter's number of teeth, or 1 in turning.")
@click.option("--keep-speed", is_flag=True, help="Use --speed even if the harmonics show another.")
@click.option(
    "--rise", type=Quantity("1"), default=0.4, help='The amplitude of chatter over all else. [default: "40 %"]'
)
@click.option("--min-speed", type=Quantity("rpm"), help="The slowest speed to offer.")
@click.option("--max-speed", type=Quantity("rpm"), help="The fastest. By default, about 1.5 times the present one.")
@click.option("--depth", type=Quantity("mm"), multiple=True, help="The depth of cut, for -o. Once, or for each file.")
@click.option("--width", type=Quantity("mm"), multiple=True, help="The width of cut, likewise.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write the table of cuts for `fit` (.csv).")
@sample_rate_option
@report_options
@record_option
@record_options
def command(
    files: tuple[Path, ...],
    speeds: tuple[float, ...],
    teeth: int | None,
    min_speed: float | None,
    max_speed: float | None,
    depth: tuple[float, ...],
    width: tuple[float, ...],
    output: Path | None,
    as_json: bool,
    plot: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Say whether recordings of cuts chatter, and which speed to try next.

    FILE is sound as WAV, MP3, Ogg, FLAC or M4A, or any measurement file of force or acceleration. Give several
    recordings of one tool in the order that they were made. --plot draws the last.

    \b
      jaxchatter detect cut.wav --speed 9000rpm --teeth 3 --max-speed 12000rpm
    """
    from jaxchatter.signals import detect_chatter, next_speeds
    from jaxchatter.signals.recordings._advice import check_range, is_period_doubling

    check_range(min_speed, max_speed)
    given: Sequence[float | None] = _per_file(files, "--speed", speeds) or [None] * len(files)
    sizes = {name: _per_file(files, f"--{name}", values) for name, values in [("depth", depth), ("width", width)]}
    check_output(output, force, ".csv")
    check_output(plot, force, *FIGURES)
    arguments = reader_arguments(options)
    found = [detect_chatter(file, speed, teeth=teeth, **arguments) for file, speed in zip(files, given, strict=True)]
    chattered = [detection for detection in found if detection.frequency or detection.suspect]
    advice = next_speeds(found, teeth, min_speed, max_speed) if teeth else []
    doubles = bool(teeth and chattered and is_period_doubling(chattered[-1], teeth))
    if output:
        with atomic_output(output, force) as scratch:
            scratch.write_text("".join(_table(files, found, sizes)), encoding="utf-8")
    if plot:
        from jaxchatter.plots import plot_detection, save_figure

        save_figure(plot_detection(found[-1]), plot, force=force)
    if as_json:
        answers = [{"file": str(file), **detection.to_dict()} for file, detection in zip(files, found, strict=True)]
        answer = answers[0] if len(files) == 1 else {"recordings": answers}
        if teeth and chattered:
            answer |= {"next_speeds": [speed._asdict() for speed in advice], "period_doubling": doubles}
        click.echo(json.dumps(answer, indent=2))
        return
    for file, detection in zip(files, found, strict=True):
        for line in _findings(detection):
            click.echo(f"{file}: {line}" if len(files) > 1 else line)
    if found[-1].label == "stable" and chattered:
        click.echo(f"Stay at {found[-1].speed:,.0f} rpm.")
    elif chattered:
        if not chattered[-1].episodes:
            click.echo("If it did chatter:")
        click.echo("\n".join(_advice(advice, doubles)) if teeth else "Give --teeth for the speeds to try next.")


def _per_file(files: Sequence[Path], option: str, values: Sequence[float]) -> Sequence[float]:
    if len(values) not in (0, 1, len(files)):
        raise InputError(f"{option} is given {len(values)} times. Give it once, or once for each file.")
    if min(values, default=1) <= 0:
        raise InputError(f"{option} is {min(values):g}. It must be positive.")
    return values if len(values) > 1 else [*values] * len(files)


def _findings(detection: "Detection") -> Iterator[str]:
    for episode, (_, track) in zip(detection.episodes, detection.tracks, strict=True):
        low, high = track.min(), track.max()
        drift = f" (it ranges from {low:.4g} to {high:.4g} Hz)" if high > 1.005 * low else ""
        span = f"from {episode.onset:.2f} to {episode.end:.2f} s"
        yield f"chatter {span} at {episode.frequency:.5g} Hz{drift}, {episode.rise:.2g} times as strong as all else"
    if detection.doubt:
        yield f"uncertain: {detection.doubt}."
    elif not detection.episodes:
        yield f"stable: nothing that lasts comes from the cut between the harmonics of {detection.speed:,.0f} rpm"
    if len(detection.labels) > 1:
        labels = ", ".join(f'"{name}" {label}' for name, label in detection.labels)
        yield f'This is "{detection.record.name}". Signals: {labels}. Choose one with --record.'


def _advice(speeds: Sequence["NextSpeed"], doubles: bool) -> Iterator[str]:
    if doubles:
        yield _DOUBLING
    if not speeds:
        yield "No speed is left to try in the range. Widen it with --min-speed and --max-speed, or take a lighter cut."
        return
    yield "Speeds to try, the best first, with the factor on the feed per minute that keeps the chip:"
    for speed in speeds:
        yield f"{speed.speed:9,.0f} rpm   feed × {speed.feed_factor:.2f}"


def _table(files: Sequence[Path], found: Sequence["Detection"], sizes: dict[str, Sequence[float]]) -> Iterator[str]:
    sizes = {name: values for name, values in sizes.items() if values}
    yield ",".join(["speed (rpm)", *(f"{name} (mm)" for name in sizes), "result", "chatter frequency (Hz)\n"])
    for row, (file, detection) in enumerate(zip(files, found, strict=True)):
        if detection.doubt:
            warnings.warn(f"{file}: it is uncertain, and is left out of the table.", ChatterWarning, stacklevel=1)
            continue
        cells = [f"{detection.speed:.1f}", *(f"{values[row]:g}" for values in sizes.values()), detection.label]
        yield ",".join([*cells, f"{detection.frequency:.1f}\n" if detection.frequency else "\n"])
