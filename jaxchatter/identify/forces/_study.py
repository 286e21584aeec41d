"""[fit] with a table of forces or of a load test in place of cuts."""

import math
from typing import Any

from jaxchatter._errors import InputError
from jaxchatter._estimate import Estimate
from jaxchatter.identify._draft import Draft
from jaxchatter.identify.forces._fit import fit_forces
from jaxchatter.identify.forces._regression import Regression
from jaxchatter.identify.forces._stiffness import LOAD_COLUMNS, fit_stiffness
from jaxchatter.readers import Table
from jaxchatter.readers.tables._force_columns import holds_force
from jaxchatter.readers.tables._match import find_columns
from jaxchatter.study.file._test_cuts import holds_cuts


def holds_forces(table: Table) -> bool:
    return not holds_cuts(table) and (holds_force(table) or _is_load_test(table))


def _is_load_test(table: Table) -> bool:
    return len(find_columns(table, ["displacement", "force"], LOAD_COLUMNS)) == 2


def fit_force_table(table: Table, draft: Draft) -> tuple[list[Regression], dict[str, Estimate]]:
    """The regressions, and from them the free parameters. A study has one value of each, so all rows are pooled."""
    description, free = draft.description, draft.options.free
    if draft.options.priors:
        raise InputError(f"fit.priors: {table.source} holds forces, which are fitted by regression. Remove them.")
    by = draft.options.by or (["none"] if free else None)
    if _is_load_test(table):
        fits = fit_stiffness(table, by=by)
    else:
        teeth = getattr(description.tables.get("cutter"), "teeth", None)
        settings = dict(description.given) | ({"cutter.teeth": teeth} if teeth else {})
        direction: Any = getattr(description.tables["cut"], "direction", None)
        fits = fit_forces(table, settings=settings, direction=direction, by=by)
    if fits[0].rows != fits[-1].rows:
        if free:
            raise InputError("fit.by: each condition has values of its own, and a study takes one. Remove by or free.")
        return fits, {}

    # Of the linear and the cubic model, the one whose terms are free gives the stiffness.
    cubic = any(path.startswith("nonlinear.") for path in free)
    found = {name: value for fit in (fits if cubic else fits[::-1]) for name, value in fit.parameters.items()}
    if "force.exponent" in free or description.given.get("force.exponent"):
        if "force.exponent" not in free and any(path.startswith("force.") for path in free):
            raise InputError("fit.free: the coefficients are fitted together with force.exponent. Add it to the list.")
        found = {path: value for fit in fits for path, value in fit.for_study.items()}
    elif _is_load_test(table):
        found |= {f"{prefix}.stiffness": found["stiffness"] for prefix in description.names("modes")}
    elif "stiffness" in found and description.operation == "turning" and "cut.width" in description.given:
        # The one force is the normal one: k_c = K cos β b.
        share = description.given["cut.width"] * math.cos(math.radians(description.given.get("force.angle", 0)))
        value, *ends = (x / share for x in found["stiffness"][:3])
        found["force.coefficient"] = Estimate(value, min(ends), max(ends), "Pa")
    offered = [path for path in found if path in description.parameters and path != "cut.feed"]
    for path in free:
        if path not in offered:
            hint = " For force.coefficient, give cut.width." if path == "force.coefficient" else ""
            raise InputError(
                f"fit.free: {table.source} does not give {path}. It gives: {', '.join(offered) or 'none'}.{hint}"
            )
    if sum(path.endswith(".stiffness") for path in free) > 1:
        raise InputError("fit.free: a load test gives one stiffness. Keep that of the mode which it loads.")
    if draft.options.bounds:
        raise InputError("fit.bounds: a table of forces is fitted in closed form, without bounds. Remove them.")
    return fits, {path: found[path] for path in free} if free else dict(fits[0].parameters)
