"""From a point's values to the bar in its holder, and to what it does at its tip."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxchatter.physics.absorber import Absorber, published_tunings, with_absorber
from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.physics.beam import Beam, Tubes, beam_modes
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.structure import Structure, joined
from jaxchatter.study._causes import ABSORBER_PAST_BAR, NOSE_PAST_CLAMP, Conditions, no_wall
from jaxchatter.study._drift import ABSORBER_DRIFT
from jaxchatter.study._values import Setup, Values

_SOLVED = "bar.solved"


def tube_names(setup: Setup) -> list[str]:
    """The prefixes of the holder's tubes and of the bar, from the clamp."""
    return [*setup.names("holder"), "bar"]


def is_plain(setup: Setup) -> bool:
    """Whether the bar is a slender beam in a rigid wall, whose modes have a closed form."""
    return not (setup.option("bar.shear") or setup.names("holder") or {"clamp", "absorber"} & set(setup.tables))


def shapes_bar(path: str | None) -> bool:
    """Whether `bar_structure` reads this parameter."""
    return str(path).startswith(("bar.", "holder.", "clamp.", "absorber.", "cut.nose_radius"))


def tool_numbers(values: Values) -> dict[str, Any]:
    """All that shapes the bar."""
    defaults = {path: each.default for path, each in values.setup.parameters if each.default is not None}
    known = values.setup.parameter
    numbers = {path: x for path, x in (defaults | values).items() if shapes_bar(path) and path in known}
    if ABSORBER_DRIFT in values:
        numbers["absorber.frequency"] = numbers["absorber.frequency"] * values[ABSORBER_DRIFT]
    return numbers


def _beam(setup: Setup, numbers: Mapping[str, Any]) -> Beam:
    names = Tubes._fields if setup.option("bar.shear") else Tubes._fields[:-1]
    tubes = (jnp.array([numbers[f"{tube}.{name}"] for tube in tube_names(setup)], float) for name in names)
    springs = ("clamp.stiffness", "clamp.rotational_stiffness")
    return Beam(Tubes(*tubes), *(1 / numbers[path] if path in numbers else 0.0 for path in springs))


def beam_of(values: Values) -> Beam:
    """For a study that has a [bar]."""
    return _beam(values.setup, tool_numbers(values))


def shapes_of(setup: Setup, numbers: Mapping[str, Any], count: int) -> tuple[Array, Array]:
    """Each ω, and the shapes at the load and at any absorber."""
    positions = [numbers.get("cut.nose_radius", 0.0), numbers["absorber.position"]]
    return beam_modes(_beam(setup, numbers), count, jnp.array(positions[: 1 + ("absorber" in setup.tables)]))


def at_tip(setup: Setup, numbers: Mapping[str, Any], omega: Array, shapes: Array) -> Modes | Structure:
    decay = jnp.full(len(omega), numbers["bar.damping_ratio"] * omega[0])
    if "absorber" not in setup.tables:
        return Modes(omega, decay / omega, (omega / shapes[0]) ** 2, jnp.zeros(len(omega)))
    mass, frequency, damping_ratio = (numbers[f"absorber.{name}"] for name in ("mass", "frequency", "damping_ratio"))
    return with_absorber(omega, decay, shapes[0], shapes[1], Absorber(mass, 2 * jnp.pi * frequency, damping_ratio))


def _solve(setup: Setup, numbers: Mapping[str, Any]) -> Modes | Structure:
    return at_tip(setup, numbers, *shapes_of(setup, numbers, setup.option("bar.modes")))


_solved = jax.custom_jvp(_solve, nondiff_argnums=(0,))


@partial(_solved.defjvp, symbolic_zeros=True)
def _(setup: Setup, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    """Through the Jacobian, which points of one geometry share. A backward pass would be each point's own."""
    (numbers,), (changes,) = primals, tangents
    paths = [path for path, change in changes.items() if not isinstance(change, SymbolicZero)]

    def solve(chosen: Array) -> tuple[Any, Any]:
        return (_solve(setup, numbers | dict(zip(paths, chosen, strict=True))),) * 2

    jacobian, structure = jax.jacfwd(solve, has_aux=True)(jnp.array([numbers[path] for path in paths], float))
    return structure, jax.tree.map(lambda x: sum(x[:, n] * changes[path] for n, path in enumerate(paths)), jacobian)


def _along_x(values: Values) -> Modes | Structure:
    setup, numbers = values.setup, tool_numbers(values)
    if not is_plain(setup):
        return _solved(setup, numbers)
    bar = Bar(*(numbers[f"bar.{name}"] for name in Bar._fields))
    return bar_modes(bar, setup.option("bar.modes"), numbers.get("cut.nose_radius", 0.0))


def with_solved_bar(values: Values) -> Values:
    """The point with the bar's structure in it, so that a search in another parameter solves it only once."""
    setup = values.setup
    if "bar" not in setup.tables or is_plain(setup) or any(map(shapes_bar, (setup.limit, *setup.coupled))):
        return values
    return values.replace({_SOLVED: _along_x(values)})


def bar_structure(values: Values) -> Modes | Structure:
    """For a study that has a [bar]. In milling it acts in x, and then alike in y."""
    x = values[_SOLVED] if _SOLVED in values else _along_x(values)
    return x if values.setup.operation == "turning" else joined(x, x._replace(angle=x.angle + jnp.pi / 2))


def absorber_rules(values: Values) -> dict[str, dict[str, float]]:
    """The published tunings for the bar's first mode, as the absorber's parameters by path."""
    omega, shape = beam_modes(beam_of(values), 1, values["absorber.position"])
    return {
        name: {"absorber.frequency": float(ratio * omega[0] / (2 * jnp.pi)), "absorber.damping_ratio": float(damping)}
        for name, (ratio, damping) in published_tunings(values["absorber.mass"] * shape[0] ** 2).items()
    }


def bar_conditions(values: Values) -> Conditions:
    if "bar" not in values.setup.tables:
        return {}
    holds = {
        no_wall(tube): values[f"{tube}.inner_diameter"] < values[f"{tube}.diameter"]
        for tube in tube_names(values.setup)
    }
    holds[NOSE_PAST_CLAMP] = values.get("cut.nose_radius", 0.0) < values["bar.length"]
    if "absorber.position" in values:
        holds[ABSORBER_PAST_BAR] = values["absorber.position"] < values["bar.length"]
    return holds
