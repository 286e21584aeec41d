"""Each public module here is a `solve.method`, and defines `plan(description) -> Plan`."""

import importlib
import pkgutil

from jaxchatter._errors import InputError, did_you_mean
from jaxchatter.study._description import Description
from jaxchatter.study._plan import Plan

_TAKE_FRFS = ("measured", "zero_order")


def default_method(description: Description) -> str:
    """The exact solver that fits the study."""
    if description.operation == "milling" or description.has("spindle.variation_amplitude"):
        return "periodic"
    if description.has("nonlinear.amplitude"):
        return "harmonic_balance"
    if not description.uses("frf"):
        return "exact"
    from jaxchatter.study._methods.measured import obstacle

    return "exact" if obstacle(description) else "measured"


def make_plan(description: Description) -> tuple[Description, Plan]:
    """The description as the method sees it, with modes for any FRF that it cannot use directly, and its plan."""
    method = description.solve.method or default_method(description)
    known = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    if method not in known:
        raise InputError(f'solve.method: "{method}" is not a method. {did_you_mean(method, known)}')
    if description.uses("frf") and method not in _TAKE_FRFS:
        from jaxchatter.study._frf import with_fitted_modes

        description = with_fitted_modes(description)
    return description, importlib.import_module(f"{__name__}.{method}").plan(description)
