"""Random cuts as the dense solver's dicts, and the same cuts as the package's systems."""

import jax
import numpy as np

from jaxchatter.physics.chip import Chip
from jaxchatter.physics.milling import Cutter, Milling
from jaxchatter.physics.modes import Modes
from jaxchatter.physics.spindle import Variation
from jaxchatter.physics.turning import Turning
from jaxchatter.physics.wear import Wear
from jaxchatter.solvers.periodic import VaryingTurning, choose_resolution, stability


def slender(rpm, depth, immersion):
    """The two-toothed cutter of the references, in down milling."""
    return {
        **{"omega": [2 * np.pi * 922], "zeta": [0.011], "mass": [0.03993], "angle": [0.0]},
        **{"pitch": [np.pi, np.pi], "diameter": 0.01, "arcs": [[np.arccos(2 * immersion - 1), np.pi]]},
        **{"depth": depth, "tangential": 6e8, "radial": 2e8, "speed": rpm * np.pi / 30},
    }


def random_structure(random, modes):
    omega = 2 * np.pi * random.uniform(200, 1500) * random.uniform(0.4, 1, modes)
    stiffness = 10 ** random.uniform(6, 7.5) * random.uniform(1, 4, modes)
    return {"omega": omega, "zeta": 10 ** random.uniform(-2.2, -1.2, modes), "mass": stiffness / omega**2}


def random_milling(random, teeth, modes, cycles, arcs=1):
    """With that many `cycles` of the highest mode in a tooth period, at a depth on either side of the limit."""
    cut = random_structure(random, modes)
    engagement = np.sort(random.uniform(-0.3, np.pi + 0.3, 2 * arcs)).clip(0, np.pi).reshape(arcs, 2)
    engagement[:, 1] = np.maximum(engagement[:, 1], engagement[:, 0] + 1e-3)
    tangential, cutting = random.uniform(5e8, 2e9), max(np.diff(engagement).sum() * teeth / (2 * np.pi), 0.1)
    weakest = np.min(cut["mass"] * cut["omega"] ** 2 * cut["zeta"])
    return cut | {
        "angle": np.pi / 2 * random.integers(0, 2, modes),
        "pitch": np.full(teeth, 2 * np.pi / teeth),
        "diameter": random.uniform(0.008, 0.03),
        "arcs": engagement,
        "depth": weakest / (tangential * cutting) * 10 ** random.uniform(0.2, 1.3),
        "tangential": tangential,
        "radial": tangential * random.uniform(0.1, 0.6),
        "speed": cut["omega"].max() / (teeth * cycles),
    }


def random_end_mill(random, teeth, modes, cycles, kind):
    """A helical cutter on modes at any angle. Its `kind` is "even", "pitch", "helices", "damped" or "varying"."""
    cut = random_milling(random, teeth, modes, cycles)
    arc = np.arccos(1 - 2 * min(10 ** random.uniform(-1.5, 0.15), 1))
    cut["arcs"] = np.array([[0, arc] if random.random() < 0.4 else [np.pi - arc, np.pi]])
    weakest = np.min(cut["mass"] * cut["omega"] ** 2 * cut["zeta"])
    cut["depth"] = weakest / (cut["tangential"] * arc * teeth / (2 * np.pi)) * 10 ** random.uniform(0.3, 1.3)
    cut |= {"angle": random.uniform(0, np.pi, modes), "helix": np.radians(random.uniform(15, 50))}
    cut["diameter"] = cut["depth"] * 10 ** random.uniform(-0.2, 0.9)
    if kind in ("pitch", "helices"):
        cut["pitch"] = uneven(random, teeth)
    if kind == "helices":
        cut["helix"] = cut["helix"] + np.radians(random.uniform(-2.5, 2.5, teeth))
    if kind == "damped":
        cut["process_damping"] = cut["tangential"] * cut["diameter"] * random.uniform(0, 0.1) / (teeth * cycles)
    if kind == "varying":
        cut |= {"rva": random.uniform(0.05, 0.3), "rvf": teeth / random.integers(2, 7)}
    return cut


def uneven(random, teeth):
    pitch = random.uniform(0.75, 1.25, teeth)
    return pitch * 2 * np.pi / pitch.sum()


def _modes(cut):
    omega, zeta, mass, angle = (np.asarray(cut[key], float) for key in ("omega", "zeta", "mass", "angle"))
    return Modes(omega, zeta, mass * omega**2, angle)


def _variation(cut):
    return (
        Variation(cut["rva"], cut["rvf"], cut.get("model", "speed"), cut.get("shape", "sine")) if "rva" in cut else None
    )


def as_milling(cut):
    cutter = Cutter(np.asarray(cut["pitch"]), cut["diameter"], cut.get("helix"))
    numbers = (cut[key] for key in ("depth", "tangential", "radial", "speed"))
    return Milling(_modes(cut), cutter, np.asarray(cut["arcs"]), *numbers, cut.get("process_damping"), _variation(cut))


def as_turning(cut):
    wear = Wear(cut["wear"], cut["exponent"]) if "wear" in cut else None
    steady = Turning(_modes(cut), Chip(cut["present"], cut["previous"]), cut["coefficient"], cut["speed"])
    steady = steady._replace(force_angle=cut.get("force_angle", 0.0), workpiece_diameter=cut.get("diameter"))
    return VaryingTurning(steady._replace(process_damping=cut.get("process_damping"), wear=wear), _variation(cut))


def stacked(systems):
    return jax.tree.map(lambda *leaves: np.array(leaves, float), *systems)


def solved(systems, resolution=None, **options):
    batch = stacked(systems)
    resolution = resolution or choose_resolution(batch)
    return jax.jit(jax.vmap(lambda system: stability(system, resolution, **options)))(batch)
