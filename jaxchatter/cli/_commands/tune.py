"""`jaxchatter tune`."""

import math
from pathlib import Path
from typing import Any

import click

from jaxchatter import analysis, plots
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._answers import answer_options, echo_json, echo_table, share, source_at


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@click.option(
    "--free",
    nargs=3,
    multiple=True,
    required=True,
    metavar="PATH LOW HIGH",
    help="A parameter to tune, or one that follows from those and is to keep within bounds.",
)
@click.option(
    "--objective",
    type=click.Choice(["limit", "limit_floor", "growth_rate", "spectral_radius"]),
    help="By default the limit, or else the growth rate.",
)
@click.option("--over", type=click.Choice(["worst", "mean"]), default="worst", help="Of the grid's cuts [worst].")
@click.option("--drift", default="0", callback=share, help="Tune for natural frequencies this far off, such as 1%.")
@click.option("--starts", type=int, default=16, show_default=True, help="Starts, which run at once.")
@click.option("--steps", type=int, default=60, show_default=True, help="Gradient steps from each.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of the starts.")
@answer_options
def command(
    study_file: Path,
    free: tuple[tuple[str, str, str], ...],
    at: dict[str, str],
    as_json: bool,
    plot: Path | None,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Tune parameters within bounds for the most stable cut.

    \b
      jaxchatter tune bar.toml --free bar.diameter "6 mm" "10 mm" --free bar.length "50 mm" "80 mm"
      jaxchatter tune mill.toml --free spindle.variation_amplitude 0.05 0.3 --plot tuning.png
      jaxchatter tune damped.toml --free absorber.frequency "100 Hz" "600 Hz" --free absorber.damping_ratio 0.02 0.8
    """
    bounds = {path: ends for path, *ends in free}
    if len(bounds) < len(free):
        raise click.UsageError("A parameter is given twice with --free. Give each once.")
    check_output(plot, force, *FIGURES)

    from jaxchatter.sweep import is_result

    if is_result(study_file):
        raise click.UsageError(f"{study_file} is a result. Give the study's .toml file.")
    with source_at(study_file, at) as study:
        tuning = analysis.tune(study, bounds, progress=not quiet, **options)
    if plot:
        plots.save_figure(plots.plot_tuning(tuning), plot, force=force)
    if not as_json:
        _show(tuning, options["drift"])
        return
    objective, *tuned = tuning.history.values()
    parameters = {
        path: {"value": value, "bounds": tuning.bounds[path], "units": swept.attrs["units"]}
        for (path, value), swept in zip(tuning.parameters.items(), tuned, strict=True)
    }
    outcome = {name: getattr(tuning, name) for name in ("objective", "over", "value", "initial", "drifted")}
    outcome["following"] = {path: follower._asdict() for path, follower in tuning.following.items()}
    if tuning.rules:
        outcome["rules"] = {name: {"value": value, "parameters": rule} for name, (rule, value) in tuning.rules.items()}
    echo_json({**outcome, "units": objective.attrs["units"], "parameters": parameters})


def _show(tuning: "analysis.Tuning", drift: float) -> None:
    import numpy as np

    from jaxchatter.analysis.speeds._unknowns import DRIFT
    from jaxchatter.plots._display import display

    objective, *tuned = tuning.history.values()
    shown = display(objective.name, objective.attrs, [tuning.value])

    def outcome(value: float) -> str:
        if math.isnan(value):
            return "flagged"
        return "no limit in the range" if math.isinf(value) else shown.quantity(value)

    before = "" if tuning.initial is None else f", from {outcome(tuning.initial)} at the study's own values"
    click.echo(f"{tuning.over.capitalize()} {shown.name}: {outcome(tuning.value)}{before}")
    off = f"With the natural frequencies {100 * DRIFT:g} % off: {outcome(tuning.drifted)}. --drift tunes for that."
    click.echo(f"That holds with the natural frequencies {100 * drift:g} % off.\n" if drift else f"{off}\n")
    rows = [["Parameter", "Best", "Bounds", ""]]
    shows = {}
    free = zip(tuning.parameters.items(), tuned, strict=True)
    listed: dict[str, Any] = {path: (x, own.attrs["units"], tuning.bounds[path]) for (path, x), own in free}
    for path, (value, units, bounds) in (listed | tuning.following).items():
        own = shows[path] = display(path, {"units": units}, bounds or [value])
        remarks = ["follows"] if path in tuning.following else []
        remarks += ["at a bound"] if np.isclose(bounds or [], value, rtol=1e-6, atol=0).any() else []
        rows.append([path, own.quantity(value), " to ".join(map(own.quantity, bounds or [])), ", ".join(remarks)])
    echo_table(rows)
    if tuning.rules:
        paths = [path for path in ("absorber.frequency", "absorber.damping_ratio") if path in tuning.parameters]
        rows = [["Published tuning", *paths, f"{tuning.over.capitalize()} {shown.name}"]]
        for name, (rule, value) in tuning.rules.items():
            rows.append([name, *(shows[path].quantity(rule[path]) for path in paths), outcome(value)])
        click.echo()
        echo_table(rows)
    ends = objective.values[tuning.best_steps, np.arange(tuning.best_steps.size)]
    click.echo(
        f"\n{np.isclose(ends, tuning.value, rtol=0.01, atol=0).sum()} of {ends.size} starts came within 1 % of it."
    )
