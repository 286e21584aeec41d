"""`jaxchatter simulate`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

import jaxchatter
from jaxchatter import analysis, plots
from jaxchatter._errors import prefixed
from jaxchatter._files import FIGURES, atomic_output, check_output
from jaxchatter.cli._options import force_option, point_option

if TYPE_CHECKING:
    import xarray as xr

_SCALARS = ("amplitude", "contact_loss", "chatter_frequency")


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@point_option
@click.option("--revolutions", type=click.IntRange(1), help="The trace's length. By default, until it has settled.")
@click.option(
    "-o",
    "--output",
    "outputs",
    type=click.Path(path_type=Path),
    multiple=True,
    help="A .nc with traces and spectra, a .csv of the traces, or a figure. Repeat it for several.",
)
@force_option
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as JSON, in SI units.")
def command(
    study_file: Path,
    point: dict[str, str],
    revolutions: int | None,
    outputs: tuple[Path, ...],
    force: bool,
    as_json: bool,
) -> None:
    """Simulate one cut in time: its displacement, force and spectrum.

    Give each parameter that the study sweeps or solves for with --at.

    \b
      jaxchatter simulate tube.toml --at "spindle.speed=800 rpm" --at "cut.width=2 mm" -o cut.png
    """
    outputs = tuple(dict.fromkeys(outputs))
    for path in outputs:
        check_output(path, force, ".nc", ".csv", *FIGURES)

    study = jaxchatter.load_study(study_file)
    with prefixed(study_file):
        cut = analysis.simulate_cut(study, point, revolutions)
    for path in outputs:
        _write(cut, path, force)
    click.echo(_as_json(cut) if as_json else _summary(cut))


def _write(cut: "xr.Dataset", path: Path, force: bool) -> None:
    import numpy as np

    if path.suffix.lower() in FIGURES:
        plots.save_figure(plots.plot_trace(cut), path, force=force)
        return
    with atomic_output(path, force) as scratch:
        if path.suffix.lower() == ".nc":
            cut.to_netcdf(scratch, engine="h5netcdf")
        else:
            names = [
                f"{name} {way} ({cut[name].units})"
                for name in ("displacement", "force")
                for way in cut.direction.values
            ]
            rows = np.c_[cut.time, cut.displacement, cut.force]
            np.savetxt(scratch, rows, "%.10g", ",", header=",".join(["time (s)", *names]), comments="")


def _as_json(cut: "xr.Dataset") -> str:
    """JSON has no NaN or inf, so they are null, and `bounded` tells them apart."""
    numbers = {name: float(cut[name]) if math.isfinite(cut[name]) else None for name in _SCALARS}
    verdict = {"stable": bool(cut.stable), "bounded": not math.isinf(cut.amplitude), **numbers}
    return json.dumps(verdict | {"duration": float(cut.time[-1]), "status": int(cut.status)})


def _summary(cut: "xr.Dataset") -> str:
    from jaxchatter.plots._trace import describe_verdict

    return f"{describe_verdict(cut)}\nThe trace covers {float(cut.time[-1]):.3g} s in {cut.sizes['time']:,} steps."
