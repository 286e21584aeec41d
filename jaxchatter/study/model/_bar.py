"""From a point's values to the bar in its holder, and to what it does at its tip."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxchatter.physics.absorber import Absorber, published_tunings, with_absorber
from jaxchatter.physics.bar import Bar, bar_modes
from jaxchatter.physics.beam import Beam, Tubes, beam_modes, static_compliance
from jaxchatter.physics.flange import Flange, Tool, on_flange, tool_of
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.structure import Structure, joined
from jaxchatter.study.file._choices import TEETH
from jaxchatter.study.model._bar_modes import LOOKAHEAD, Spectrum
from jaxchatter.study.model._drift import ABSORBER_DRIFT
from jaxchatter.study.model._engagement import engagement
from jaxchatter.study.model._geometries import looked_up, table_name
from jaxchatter.study.model._tool import spindle_modes
from jaxchatter.study.model._values import Setup, Values
from jaxchatter.study.review._causes import ABSORBER_PAST_BAR, NOSE_PAST_CLAMP, Conditions, no_wall

_SOLVED = "bar.solved"
_SPRINGS = ("clamp.stiffness", "clamp.rotational_stiffness")
_ABSORBER = ("mass", "frequency", "damping_ratio", "position")
_MODE = ("frequency", "damping_ratio", "stiffness", "tilt")


class SolvedBar(NamedTuple):
    """The modes that were solved, those that a solver is given, and which of the first are left out of the second."""

    spectrum: Spectrum
    kept: Modes | Structure
    left_out: Any


def tube_names(setup: Setup) -> list[str]:
    """The prefixes of the holder's tubes and of the bar, from the clamp."""
    return [*setup.names("holder"), "bar"]


def is_plain(setup: Setup) -> bool:
    """Whether the bar is a slender beam in a rigid wall, whose modes have a closed form."""
    return not (setup.option("bar.shear") or setup.names("holder") or {"clamp", "absorber"} & set(setup.tables))


def shapes_bar(path: str | None) -> bool:
    """Whether `bar_structure` reads this parameter."""
    return str(path).startswith(("bar.", "holder.", "clamp.", "absorber.", "cut.nose_radius"))


def moves_bar(setup: Setup) -> bool:
    """Whether the bar changes along the search for a limit."""
    return any(map(shapes_bar, (setup.limit, *setup.coupled)))


def tool_numbers(setup: Setup, values: Mapping[str, Any]) -> dict[str, Any]:
    """All that shapes the bar."""
    defaults = {path: parameter.default for path, parameter in setup.parameters if parameter.default is not None}
    numbers = {path: x for path, x in {**defaults, **values}.items() if shapes_bar(path) and path in setup.parameter}
    if ABSORBER_DRIFT in values:
        numbers["absorber.frequency"] = numbers["absorber.frequency"] * values[ABSORBER_DRIFT]
    return numbers


def passing_period(setup: Setup, values: Mapping[str, Any]) -> Any:
    """The mean time from one pass to the next, in seconds."""
    teeth = values.get(TEETH, setup.option(TEETH)) if setup.operation == "milling" else 1
    return 60 / (values["spindle.speed"] * teeth)


def cutting_arc(values: Values) -> Array | float:
    """The angle over which a tooth cuts. Where a search changes it, that of a light radial cut stands for all."""
    paths = ("cut.radial_depth", "cut.engagement", "cutter.diameter")
    if any(str(path).startswith(paths) for path in (values.setup.limit, *values.setup.coupled)):
        return jnp.pi / 4
    return jnp.diff(engagement(values)).sum()


def tool_alone(setup: Setup) -> Setup:
    """With nothing of the cut in it, so that one program serves every study of such a tool."""
    tables = tuple(prefix for prefix in setup.tables if shapes_bar(f"{prefix}.") and prefix != "clamp")
    options = tuple(
        (path, setup.option(path)) for path in ("bar.shear", *(f"{x}.direction" for x in setup.names("clamp")))
    )
    return Setup(setup.operation if setup.names("clamp") else "turning", tables, options, (), None, "float64")


def _beam(setup: Setup, numbers: Mapping[str, Any]) -> Beam:
    def real(tube: str, name: str) -> Any:
        factor = f"clamp.{tube.partition('.')[0]}_{name.removeprefix('inner_')}_factor"
        return numbers[f"{tube}.{name}"] * numbers.get(factor, 1.0)

    names = Tubes._fields if setup.option("bar.shear") else Tubes._fields[:-1]
    tubes = (jnp.array([real(tube, name) for tube in tube_names(setup)], float) for name in names)
    shift, tilt = (1 / numbers[path] if path in numbers else 0.0 for path in _SPRINGS)
    cross = numbers["clamp.coupling"] * jnp.sqrt(shift * tilt) if numbers.keys() >= {*_SPRINGS} else 0.0
    return Beam(Tubes(*tubes), shift, tilt, cross)


def tool_parts(setup: Setup, numbers: Mapping[str, Any]) -> tuple[Beam, Array, Array, Absorber | None]:
    """The beam, its damping ratio, the positions of the load and of any absorber, and that absorber."""
    positions, absorber = [numbers.get("cut.nose_radius", 0.0)], None
    if "absorber" in setup.tables:
        mass, frequency, ratio, position = (numbers[f"absorber.{name}"] for name in _ABSORBER)
        positions, absorber = [*positions, position], Absorber(mass, 2 * jnp.pi * frequency, ratio)
    damping_ratio = numbers["bar.damping_ratio"] * numbers["clamp.damping_factor"]
    return _beam(setup, numbers), damping_ratio, jnp.array(positions), absorber


def beam_of(values: Values) -> Beam:
    """For a study that has a [bar]."""
    return _beam(values.setup, tool_numbers(values.setup, values))


def spectrum_of(setup: Setup, numbers: Mapping[str, Any], count: int) -> Spectrum:
    """The first `count` modes of the beam, coupled to any absorber and to the spindle's modes."""
    beam, damping_ratio, positions, absorber = tool_parts(setup, numbers)
    static = static_compliance(beam, positions[:1])
    if setup.names("clamp"):
        return _on_spindle(setup, numbers, tool_of(beam, damping_ratio, positions, count), absorber, static[0])
    omega, shapes = beam_modes(beam, count, positions)
    decay = jnp.full(count, damping_ratio * omega[0])
    if absorber is None:
        return Spectrum(Modes(omega, decay / omega, (omega / shapes[0]) ** 2, jnp.zeros(count)), static)
    return Spectrum(with_absorber(omega, decay, shapes[0], shapes[1], absorber), static)


def _on_spindle(
    setup: Setup, numbers: Mapping[str, Any], tool: Tool, absorber: Absorber | None, static: Array
) -> Spectrum:
    parts, statics, rest = [], [], static - tool.flexibility
    for axis, modes in enumerate(spindle_modes(setup)):
        frequency, ratio, stiffness, tilt = (
            jnp.array([numbers[f"{mode}.{name}"] for mode in modes], float) for name in _MODE
        )
        omega = 2 * jnp.pi * frequency
        shift = omega / jnp.sqrt(stiffness)
        found = on_flange(tool, Flange(omega, ratio * omega, shift, tilt * shift), absorber)
        parts.append(found._replace(angle=found.angle + axis * jnp.pi / 2))
        statics.append(rest + (found.mobility / found.omega**2).sum())
    both = Structure.of(joined(*parts))
    order = jnp.argsort(-both.omega)
    return Spectrum(jax.tree.map(lambda field: field[order], both), jnp.array(statics))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solved(setup: Setup, count: int, numbers: Mapping[str, Any], table: Array | None) -> Spectrum:
    solve = partial(spectrum_of, setup, count=count)
    return solve(numbers) if table is None else looked_up(table, numbers, len(spindle_modes(setup)), solve)


@partial(_solved.defjvp, symbolic_zeros=True)
def _(setup: Setup, count: int, primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    """Through the Jacobian, which points of one geometry share. A backward pass would be each point's own."""
    numbers, changes = primals[0], tangents[0]
    paths = [path for path, change in changes.items() if not isinstance(change, SymbolicZero)]

    def solve(chosen: Array) -> tuple[Any, Any]:
        return (spectrum_of(setup, numbers | dict(zip(paths, chosen, strict=True)), count),) * 2

    jacobian, structure = jax.jacfwd(solve, has_aux=True)(jnp.array([numbers[path] for path in paths], float))
    return structure, jax.tree.map(lambda x: sum(x[..., n] * changes[path] for n, path in enumerate(paths)), jacobian)


def _spectrum(values: Values, count: int) -> Spectrum:
    setup, numbers = values.setup, tool_numbers(values.setup, values)
    if not is_plain(setup):
        return _solved(setup, count, numbers, values.get(table_name(count)))
    bar, load = Bar(*(numbers[f"bar.{name}"] for name in Bar._fields)), numbers.get("cut.nose_radius", 0.0)
    return Spectrum(bar_modes(bar, count, load), static_compliance(_beam(setup, numbers), load)[None])


def highest_needed(values: Values, spectrum: Spectrum) -> Array:
    """The ω of the last mode that can matter at this point's speed."""
    setup, milling = values.setup, values.setup.operation == "milling"
    pocket = spectrum.pocket(passing_period(setup, values), at_this_speed=milling)
    arc = cutting_arc(values) if milling else None
    return spectrum.highest_needed(pocket, arc, setup.bar_modes.bends, bool(setup.names("clamp")))


def solved_bar(values: Values) -> SolvedBar:
    """For a study that has a [bar]."""
    if _SOLVED in values:
        return values[_SOLVED]
    modes = values.setup.bar_modes
    spectrum = _spectrum(values, modes.kept + (LOOKAHEAD if modes.automatic else 0))
    if not modes.automatic:
        return SolvedBar(spectrum, spectrum.modes, None)
    if not modes.per_point:
        return SolvedBar(spectrum, spectrum.up_to(None), ~spectrum.compiled)
    highest = highest_needed(values, spectrum)
    return SolvedBar(spectrum, spectrum.up_to(highest), ~spectrum.compiled | (spectrum.modes.omega > highest))


def with_solved_bar(values: Values) -> Values:
    """The point with the bar's structure in it, so that a search in another parameter solves it only once."""
    setup = values.setup
    if "bar" not in setup.tables or moves_bar(setup) or (is_plain(setup) and not setup.bar_modes.automatic):
        return values
    unsolved = Values(setup, {path: x for path, x in values.items() if path != _SOLVED})
    return values.replace({_SOLVED: solved_bar(unsolved)})


def bar_structure(values: Values) -> Modes | Structure:
    """For a study that has a [bar]. In milling it acts alike in x and y, unless its spindle does not."""
    # A search that changes the bar solves it at every step, and so with no more modes than it uses.
    # On a spindle the higher modes shape the lower ones, and are solved all the same.
    setup = values.setup
    moving = moves_bar(setup) and not setup.names("clamp")
    x = _spectrum(values, setup.bar_modes.kept).modes if moving else solved_bar(values).kept
    if setup.operation == "turning" or len(spindle_modes(setup)) > 1:
        return x
    return joined(x, x._replace(angle=x.angle + jnp.pi / 2))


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
