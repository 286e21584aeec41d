"""One cut of a study, and its root locus."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxchatter._errors import ChatterWarning, InputError

if TYPE_CHECKING:
    from jaxchatter.solvers.papers._root_locus import Locus
    from jaxchatter.study import Study

_NEIGHBOURS = 5  # branches on either side of the one that crosses first


def one_cut(
    study: "Study", point: Mapping[str, Any] | None, solve: dict[str, Any], changes: Mapping[str, Any] | None = None
) -> "Study":
    """The study at `point`, with no grid, and with this [solve] table and any other `changes`."""
    description, point = study.description, dict(point or {})
    for path in point.keys() - description.swept.keys():
        description.parameter(path, "point")
    needed = list(description.swept)
    if description.limit is not None and not description.has_value(description.limit):
        needed.append(description.limit)
    if missing := [path for path in needed if path not in (*point, "nonlinear.amplitude", solve.get("limit"))]:
        raise InputError(
            f"{', '.join(missing)}: this is for one cut, so each parameter that the study sweeps or solves for needs "
            f'a value. Give it in `point`, or with --at "{missing[0]}=...".'
        )
    if description.uses("correction"):
        warnings.warn("[correction] acts on limits, so it is left out here.", ChatterWarning, stacklevel=3)
    dropped = dict.fromkeys(("sweep", "cases", "correction", "uncertainty", "fit", "nonlinear.amplitude"))
    return study.replace({**dropped, **point, **(changes or {}), "solve": solve})


def locus_of_cut(study: "Study", point: Mapping[str, Any] | None = None) -> "Locus":
    """The root locus in the force coefficient of one turning cut, around the branch that crosses first.

    `point` sets parameters as `Study.replace` does, and must give every swept one.
    """
    import jax
    import jax.numpy as jnp

    from jaxchatter.solvers.papers._root_locus import root_locus
    from jaxchatter.solvers.turning import coefficient_limit
    from jaxchatter.study.model._edge import is_inside
    from jaxchatter.study.model._hard_turning import force_share
    from jaxchatter.study.model._turning import turning_cut
    from jaxchatter.study.model._values import Values

    description = study.description
    if description.operation != "turning" or description.has("cut.nose_radius"):
        raise InputError("cut: a root locus is for turning with a straight edge. Give a study that has cut.width.")
    description.refuse("spindle.variation_amplitude", "A root locus is for constant speed.")
    solved = description.has("force.coefficient") and "force.coefficient" not in description.derived
    solve = {"method": "exact"} | ({"limit": "force.coefficient"} if solved else {})
    kernel = one_cut(study, point, solve).kernel()

    def trace(constants: dict[str, Any]) -> tuple["Locus", Any, Any]:
        values = Values(kernel.description.setup, {"force.coefficient": 1.0} | constants)
        cut = turning_cut(values)
        limit = coefficient_limit(cut)
        branches = jnp.maximum(limit.lobe + 1 - _NEIGHBOURS, 1) + jnp.arange(2 * _NEIGHBOURS + 1)
        locus, share = root_locus(cut, branches, limit.value / 10), force_share(values)
        locus = locus._replace(coefficients=locus.coefficients / share, crossing=locus.crossing / share)
        return locus, is_inside(values), jnp.isfinite(limit.value)

    locus, inside, chatters = jax.device_get(jax.jit(trace)(kernel.constants))
    if not inside:
        raise InputError(f"cut: this cut is outside the model, as {kernel.review.why_outside()}")
    if not chatters:
        raise InputError("cut: no force makes this cut chatter, so it has no root locus. Check its values.")
    return locus
