"""Printing and drawing force models and stiffnesses."""

import json
import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from jaxchatter import identify, plots
from jaxchatter._errors import InputError

_SHOP_UNITS = {"m": "mm", "N/m": "N/mm", "Pa": "N/mm^2", "1/m": "1/mm", "1/m^2": "1/mm^2", "degree": "deg"}

by_option = click.option(
    "--by", multiple=True, metavar="COLUMN", help='Fit each value of this column apart; "none" pools all rows.'
)


def _line(name: str, estimate: "identify.Estimate") -> str:
    from jaxchatter.readers.units._units import conversion_factor

    unit = _SHOP_UNITS.get(estimate.units, estimate.units)
    value, low, high = (end * conversion_factor(estimate.units, unit) for end in estimate[:3])
    interval = "95 %: unbounded" if math.isinf(low) else "" if low == high else f"95 %: {low:.5g} to {high:.5g}"
    return f"    {name:<30} {f'{value:.5g} {unit}'.removesuffix(' 1'):<18} {interval}".rstrip()


def force_table(fits: list["identify.Regression"], law: str | None) -> str:
    """The [force] table of a study, as TOML: by the `law`, or else by the one that fits better."""
    from jaxchatter.readers.units._units import conversion_factor

    linear, kienzle = fits[0], fits[-1]
    if law == "kienzle" and not kienzle.for_study:
        raise InputError("--law: Kienzle's law needs two forces at several feeds, and an exponent from 0 to 0.6.")
    by_kienzle = law == "kienzle" or (law is None and kienzle.for_study and kienzle.misfit < linear.misfit)
    values = kienzle.for_study if by_kienzle else linear.parameters
    found = {path.removeprefix("force."): value for path, value in values.items() if path.startswith("force.")}
    if not found:
        raise InputError("-o: one force gives a stiffness, and no [force] table. Leave out -o, or add a second force.")
    if fits[0].rows != fits[-1].rows:
        raise InputError(
            "-o: each condition has coefficients of its own. Pool them with --by none, or keep the rows of one."
        )
    lines = ["[force]  # by Kienzle's law, which needs cut.feed" if by_kienzle else "[force]"]
    for key, estimate in found.items():
        unit = _SHOP_UNITS.get(estimate.units)
        value = estimate.value * (conversion_factor(estimate.units, unit) if unit else 1)
        lines.append(f'{key} = "{value:.5g} {unit}"' if unit else f"{key} = {value:.4g}")
    return "\n".join([*lines, ""])


def report_regressions(
    fits: Sequence["identify.Regression"], as_json: bool, plot: Path | None, force: bool, **more: Any
) -> None:
    """JSON has the keys of `more`, and with one condition the answer in `parameters`, as `jaxchatter fit` has it."""
    from jaxchatter.identify.forces._regression import KIENZLE

    if plot:
        plots.save_figure(plots.plot_regressions(fits), plot, force=force)
    if as_json:
        listed = [regression.to_dict() for regression in fits]
        leading = [listed[0], *(model for model in listed if model["model"] == KIENZLE)]
        parameters = {name: value for model in leading for name, value in model["parameters"].items()}
        single = {"parameters": parameters} if fits[0].rows == fits[-1].rows else {}
        columns = {"columns": dict(fits[0].columns)} if fits[0].columns else {}
        click.echo(json.dumps(single | {"fits": listed} | columns | more, indent=2))
        return
    if fits[0].columns:
        click.echo("\n".join(["columns", *(f"    {name:<30} {role}" for name, role in fits[0].columns.items())]))
    for condition, models in groupby(fits, lambda regression: regression.conditions):
        click.echo(", ".join(f"{name} = {value}" for name, value in condition.items()) or "all rows")
        for model in models:
            click.echo(f"  {model.model}")
            click.echo("\n".join(_line(*parameter) for parameter in model.parameters.items()))
