"""Printing and drawing force models and stiffnesses."""

import json
import math
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import click

from jaxchatter.cli._options import check_figure

if TYPE_CHECKING:
    from jaxchatter.identify import Estimate, Regression

_SHOP_UNITS = {"m": "mm", "N/m": "N/mm", "Pa": "N/mm^2", "1/m": "1/mm", "1/m^2": "1/mm^2", "degree": "deg"}

by_option = click.option(
    "--by", multiple=True, metavar="COLUMN", help='Fit each value of this column apart; "none" pools all rows.'
)


def _line(name: str, estimate: "Estimate") -> str:
    from jaxchatter.readers._units import conversion_factor

    unit = _SHOP_UNITS.get(estimate.units, estimate.units)
    value, low, high = (each * conversion_factor(estimate.units, unit) for each in estimate[:3])
    interval = "95 %: unbounded" if math.isinf(low) else "" if low == high else f"95 %: {low:.5g} to {high:.5g}"
    return f"    {name:<30} {f'{value:.5g} {unit}':<18} {interval}".rstrip()


def report_regressions(fit: Callable[[], list["Regression"]], as_json: bool, plot: Path | None, force: bool) -> None:
    """Check the figure's file, call `fit` and report. With one condition, JSON has `parameters` at the top too."""
    from jaxchatter.plots._save import save_figure

    check_figure(plot, force)
    fits = fit()
    if plot:
        from jaxchatter.plots._measurements import plot_regressions

        save_figure(plot_regressions(fits), plot, force=force)
    if as_json:
        listed = [each.to_dict() for each in fits]
        single = {"parameters": listed[0]["parameters"]} if fits[0].rows == fits[-1].rows else {}
        click.echo(json.dumps(single | {"fits": listed}, indent=2))
        return
    for condition, models in groupby(fits, lambda each: each.conditions):
        click.echo(", ".join(f"{name} = {value}" for name, value in condition.items()) or "all rows")
        for each in models:
            click.echo(f"  {each.model}")
            click.echo("\n".join(_line(*parameter) for parameter in each.parameters.items()))
