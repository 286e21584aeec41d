"""`jaxchatter uncertainty`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from jaxchatter import analysis, plots
from jaxchatter._errors import InputError
from jaxchatter._files import FIGURES, atomic_output, check_output
from jaxchatter.cli._answers import answer_options, echo_json, echo_table, source_at

if TYPE_CHECKING:
    import xarray as xr

_LISTED_POINTS = 20
_MAX_JSON_POINTS = 10**6


@click.command()
@click.argument("source", type=click.Path(path_type=Path))
@click.option("-p", "--percentile", "levels", type=float, multiple=True, help="By default 5, 25, 50, 75 and 95.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write the summary to a .nc or .csv file.")
@answer_options
def command(
    source: Path,
    levels: tuple[float, ...],
    output: Path | None,
    at: dict[str, str],
    as_json: bool,
    plot: Path | None,
    force: bool,
    quiet: bool,
) -> None:
    """Give the probability of chatter and percentile lobes.

    SOURCE is a study with an [uncertainty] table, or its result.

    \b
      jaxchatter uncertainty tool.toml --plot bands.png -o bands.nc
      jaxchatter uncertainty tool.toml --at "spindle.speed=9000 rpm" --at "cut.width=1 mm"
    """
    check_output(plot, force, *FIGURES)
    check_output(output, force, ".nc", ".csv")

    from jaxchatter.analysis._uncertainty import PERCENTILES

    with source_at(source, at) as given:
        summary = analysis.propagate_uncertainty(given, levels or PERCENTILES, progress=not quiet)
    if output:
        _write(summary, output, force)
    if plot:
        one_point = not summary["status"].dims and "percentile" in summary.dims
        plots.save_figure(plots.plot_result(summary, x="percentile" if one_point else None), plot, force=force)
    if not as_json:
        _show(summary)
    elif summary["status"].size > _MAX_JSON_POINTS:
        raise InputError(f"--json prints {_MAX_JSON_POINTS:,} points at most. Use -o, or cut the grid with --at.")
    else:
        described = {
            str(name): {"dims": variable.dims, "units": variable.attrs.get("units"), "values": variable.values}
            for name, variable in summary.variables.items()
        }
        echo_json({"samples": summary.attrs["samples"], **described})


def _write(summary: "xr.Dataset", path: Path, force: bool) -> None:
    """A CSV has a row for each point, with a column for each percentile."""
    from jaxchatter.sweep._formats import spreadsheet_text

    with atomic_output(path, force) as scratch:
        if path.suffix.lower() == ".nc":
            scratch.write_bytes(summary.to_netcdf(engine="h5netcdf"))
            return
        flat = _flattened(summary)
        frame = (flat if flat.dims else flat.expand_dims("point")).to_dataframe(list(summary["status"].dims) or None)
        frame = frame.reset_index(drop=not flat.dims)
        frame.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell).to_csv(
            scratch, index=False, na_rep="nan"
        )


def _flattened(summary: "xr.Dataset") -> "xr.Dataset":
    columns = {
        f"{name}_{level:g}": variable.sel(percentile=level, drop=True).assign_attrs(percentile=level)
        for name, variable in summary.items()
        if "percentile" in variable.dims
        for level in variable["percentile"].values
    }
    return summary.drop_dims("percentile", errors="ignore").assign(columns)[
        [*columns, *(name for name, variable in summary.items() if "percentile" not in variable.dims)]
    ]


def _show(summary: "xr.Dataset") -> None:
    """An even selection of the points."""
    import numpy as np

    from jaxchatter.plots._display import display
    from jaxchatter.plots._view import value_labels
    from jaxchatter.solvers.status import Status

    status, flat = summary["status"], _flattened(summary)
    chosen = np.unique(np.linspace(0, status.size - 1, _LISTED_POINTS).round().astype(int))
    where = np.unravel_index(chosen, status.shape) if status.dims else ()
    columns = [
        [str(dim), *value_labels(summary, str(dim), index)] for dim, index in zip(status.dims, where, strict=True)
    ]
    at_edge = status.values.ravel()[chosen] == Status.STABLE_TO_MODEL_EDGE.value
    blanks = np.where(at_edge, "past the model", "flagged").tolist()
    for name, variable in flat.items():
        values = variable.values.ravel()[chosen]
        if "percentile" in variable.attrs:
            measure = str(name).partition("_percentile")[0]
            shown = display(name, variable.attrs, summary[f"{measure}_percentile"].values)
            cells = [blank if np.isnan(x) else shown.quantity(x) for x, blank in zip(values, blanks, strict=True)]
            columns.append([f"{measure} {variable.attrs['percentile']:g} %", *cells])
        elif name == "chatter_probability" or (name == "flagged_share" and variable.any()):
            columns.append([str(name).partition("_")[0], *(f"{100 * share:.3g} %" for share in values)])
    listed = f", of which {chosen.size} are listed (-o writes all)" if chosen.size < status.size else ""
    points = f"each of {status.size:,} points" if status.size > 1 else "one point"
    click.echo(f"{summary.attrs['samples']:,} samples at {points}{listed}\n")
    echo_table(list(zip(*columns, strict=True)))
    if "chatter_probability" not in summary:
        click.echo("\nFor the probability of chatter, give the study a value of the parameter that it solves for.")
