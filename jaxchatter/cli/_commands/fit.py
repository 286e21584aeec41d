"""`jaxchatter fit`."""

import json
import math
from pathlib import Path

import click

from jaxchatter import identify, plots
from jaxchatter._errors import InputError
from jaxchatter._files import FIGURES, check_output
from jaxchatter.cli._cuts import score_text
from jaxchatter.cli._options import quiet_option
from jaxchatter.cli._reading import report_options

_MOST_LISTED = 30


def _line(path: str, estimate: "identify.Estimate") -> str:
    from jaxchatter.plots._display import display

    shown = display(path, {"units": estimate.units}, estimate.value)
    value, low, high = (x * shown.factor for x in estimate[:3])
    ends = " to ".join(f"{end:.5g}" if math.isfinite(end) else "unbounded" for end in (low, high))
    return f"{path:<30} {f'{value:.5g} {shown.unit}':<18} 95 %: {ends}"


def _wrong_cuts(fit: "identify.Fit") -> list[str]:
    from jaxchatter.plots._fit_cuts import setting_text

    if fit.solution is None or not (cuts := fit.solution.cuts).label.any():
        return []
    lines = [f"Misclassified: {fit.misclassified} of {(cuts.label != 0).sum()} cuts"]
    for row in fit.misclassified_rows[:_MOST_LISTED]:
        index = cuts.rows.tolist().index(row)
        settings = ", ".join(
            setting_text(fit.solution, path, values[index], path) for path, values in cuts.settings.items()
        )
        lines.append(f"  row {row}: {'was stable' if cuts.label[index] > 0 else 'chattered'} at {settings}")
    return lines + (["  and more, which --json lists"] if fit.misclassified > _MOST_LISTED else [])


def _posterior(fit: "identify.Fit") -> list[str]:
    lines = []
    if fit.solution and fit.convergence:
        noise, (converged, r_hat, effective) = fit.to_dict()["scatter"], fit.convergence[:3]
        lines.append(f"Scatter of the limit: {noise['scatter']:.1%}. Error of the model: {noise['error_size']:.1%}")
        if fit.solution.has_priors:
            verdict = "Converged" if converged else "NOT converged"
            lines.append(f"{verdict}: R-hat {r_hat:.3f}, {effective} effective samples")
    return lines + ([f"Held-out speeds: {score_text(fit.held_out)}"] if fit.held_out else [])


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write the calibrated study to this .toml file.")
@click.option("--posterior", type=click.Path(path_type=Path), help="Write joint samples to this .nc file.")
@click.option("--folds", type=click.IntRange(2, 100), help="Score on held-out speeds, dealt into this many groups.")
@quiet_option
@report_options
def command(
    study_file: Path,
    output: Path | None,
    posterior: Path | None,
    folds: int | None,
    quiet: bool,
    as_json: bool,
    plot: Path | None,
    force: bool,
) -> None:
    """Fit a study's parameters to test cuts, measured limits, forces or taps.

    The study's [fit] table names the data and the free parameters, and its values are the starting guesses.

    \b
      [fit]
      data = "cuts.csv"
      free = ["force.process_damping"]

    [fit.priors] says what was measured, and how well. The study that -o writes holds the scatter and the model's
    error for `speeds` and `predict`. It names the --posterior, which makes those sharper and gives `run` its bands.
    """
    from jaxchatter.cli._regressions import report_regressions

    if output and output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the calibrated study's name must end in .toml. For a figure, use --plot.")
    check_output(output, force)
    check_output(posterior, force, ".nc")
    check_output(plot, force, *FIGURES)
    fit = identify.fit_study(study_file, folds=folds or 0, progress=not quiet)

    if posterior:
        _ = fit.posterior  # refused before anything is printed, where there is none

    if as_json:
        click.echo(json.dumps(fit.to_dict(), indent=2))
    elif fit.regressions and not fit.draft.options.free:
        report_regressions(fit.regressions, False, None, force)
    else:
        lines = [_line(*item) for item in fit.parameters.items()] + _wrong_cuts(fit)
        lines += [f"RMS error of the {name.replace('_', ' ')}: {error:.2%}" for name, error in fit.errors.items()]
        click.echo("\n".join(lines + _posterior(fit)))
    for note in fit.notes:
        click.echo(f"Note: {note}", err=as_json)
    for warning in fit.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if plot:  # first, as it shows what is wrong with a fit that writes no study
        plots.save_figure(plots.plot_fit(fit), plot, force=force)
    if output:
        fit.write(output, posterior=posterior, force=force)
    elif posterior:
        fit.write_posterior(posterior, force=force)
