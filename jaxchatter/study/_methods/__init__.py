"""Each public module here is a `solve.method`, and defines `plan(description) -> Plan`."""

import importlib
import pkgutil

from jaxchatter._errors import InputError, did_you_mean
from jaxchatter.study._description import Description
from jaxchatter.study._plan import Plan


def default_method(description: Description) -> str:
    """The exact solver that fits the study."""
    if description.operation == "milling" or description.has("spindle.variation_amplitude"):
        return "periodic"
    if description.has("nonlinear.amplitude"):
        return "harmonic_balance"
    return "measured" if description.uses("frf") else "exact"


def make_plan(description: Description) -> Plan:
    method = description.solve.method or default_method(description)
    known = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    if method not in known:
        raise InputError(f'solve.method: "{method}" is not a method. {did_you_mean(method, known)}')
    return importlib.import_module(f"{__name__}.{method}").plan(description)
