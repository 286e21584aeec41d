"""`jaxchatter modes`."""

import json
from pathlib import Path
from typing import Any

import click

from jaxchatter import plots, signals
from jaxchatter._errors import InputError
from jaxchatter._files import FIGURES, atomic_output, check_output
from jaxchatter.cli._reading import (
    Quantity,
    frequency_options,
    reader_arguments,
    record_option,
    record_options,
    report_options,
    sample_rate_option,
)

_NOTABLE = 0.02


def _summary(fit: "signals.ModalFit") -> str:
    count, (low, high), used = len(fit.modes), fit.band, sum(cause is None for _, cause in fit.hits)
    modes = f"{count} {'complex mode' if fit.is_complex else 'mode'}{'s' if count > 1 else ''}"
    lines = [f"{modes} from {low:.5g} to {high:.5g} Hz, within {fit.error:.1%} of the FRF"]
    if fit.error > fit.curve_error + _NOTABLE:
        lines.append("Much of that is what tables cannot hold: a sensor's delay, modes outside the band, or noise.")
    if fit.hits:
        lines.append(f"The FRF is from {used} of {len(fit.hits)} {'hits' if len(fit.hits) > 1 else 'hit'}.")
    return "".join(f"# {line}\n" for line in lines)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.argument("sensor_file", required=False, type=click.Path(path_type=Path))
@click.option("--count", type=click.IntRange(1), help="How many modes to fit. By default it is found.")
@click.option("--band", type=Quantity("Hz"), nargs=2, metavar="FROM TO", help="The frequencies to fit: 100Hz 2kHz.")
@click.option("--accelerometer-mass", "mass", type=Quantity("kg"), help="Take this off the FRF: 0.7g.")
@click.option("--real", is_flag=True, help="Fit real modes only, as the simulation and the papers' methods need.")
@click.option(
    "--direction",
    type=click.Choice(["x", "y", "xy", "yx"]),
    help="The direction of the tap, for a milling study. xy is the motion in x under a tap in y.",
)
@click.option("--angle", type=Quantity("degree"), help="Its angle from the surface normal, for a turning study.")
@click.option("--force-angle", type=Quantity("degree"), help="The hammer's angle, where --angle is only the sensor's.")
@click.option("--name", help="The tables are [modes.NAME1] and on.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write the tables to this .toml file.")
@click.option("--frf", type=click.Path(path_type=Path), help="Write the measured FRF and coherence to this .csv file.")
@report_options
@record_option
@record_options
@sample_rate_option
@frequency_options
def command(
    file: Path,
    sensor_file: Path | None,
    count: int | None,
    band: tuple[float, float] | None,
    mass: float | None,
    real: bool,
    direction: str | None,
    angle: float | None,
    force_angle: float | None,
    name: str | None,
    output: Path | None,
    frf: Path | None,
    as_json: bool,
    plot: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Fit modes to a tap test, and print them as the [modes.*] tables of a study.

    FILE holds a receptance, a mobility or an accelerance, or the time records of a hammer and a response, in any
    format that `inspect` reads. With a SENSOR_FILE for the response, FILE holds the hammer's record.
    """
    if frf and (frf.suffix.lower() != ".csv" or frf.resolve() in (file.resolve(), output and output.resolve())):
        raise InputError(f"{frf}: the FRF is written as CSV. Give a name of its own that ends in .csv.")
    check_output(output, force)
    check_output(frf, force)
    check_output(plot, force, *FIGURES)
    cross = len(direction) == 2 if direction else None if force_angle is None else force_angle != (angle or 0)
    source, options = (file, sensor_file) if sensor_file else file, reader_arguments(options)
    fit = signals.fit_modes(
        source, count=count, band=band, real=real, cross=cross, accelerometer_mass=mass or 0.0, **options
    )
    tables = f"{_summary(fit)}\n{fit.to_toml(name, direction=direction, angle=angle, force_angle=force_angle)}"
    for target, text in ((output, tables), (frf, fit.to_csv() if frf else "")):
        if target:
            with atomic_output(target, force) as scratch:
                scratch.write_text(text, encoding="utf-8")
    if plot:
        plots.save_figure(plots.plot_modes(fit), plot, force=force)
    click.echo(json.dumps(fit.to_dict(), indent=2) if as_json else tables.rstrip())
