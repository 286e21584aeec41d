"""A lathe, and an end mill on a flexible wall, whose true parameters are known, for `reliability.py` and `learning.py`.

Each tool draws its parameters from the priors, and a scatter of the limit from 4 to 16 %. One label in fifty is wrong.
A label is the stability of that very cut, by roots or multipliers, and owes nothing to the limits that a fit uses.
A third kind has a wrong model: the lathe has a second mode that its study lacks, and a force that changes with speed.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxchatter

RESULTS = Path(__file__).parents[2] / "results" / "identification"
SPEED = "spindle.speed"
WRONG = 0.02


class Kind(NamedTuple):
    """The ranges of `speeds` and of the `load` span the lobes. `priors` are lognormal, by median and deviation.

    The real tool has the `missing` modes too.
    """

    tables: dict[str, Any]
    load: str
    speeds: tuple[float, float]
    loads: tuple[float, float]
    priors: dict[str, tuple[float, str, float]]
    missing: dict[str, Any] | None = None

    def study(self, **fit: Any) -> dict[str, Any]:
        priors = {
            path: {
                "distribution": "lognormal",
                "median": f"{median} {unit}" if unit else median,
                "relative_std": float(np.sqrt(np.exp(deviation**2) * np.expm1(deviation**2))),
            }
            for path, (median, unit, deviation) in self.priors.items()
        }
        ranges = {SPEED: (self.speeds, "rpm"), self.load: (self.loads, "m")}
        sweep = {
            path: {"start": f"{low} {unit}", "stop": f"{high} {unit}", "num": 2}
            for path, ((low, high), unit) in ranges.items()
        }
        return self.tables | {"sweep": sweep, "fit": {"priors": priors, **fit}}

    def grid(self, speeds: int, loads: int) -> tuple[np.ndarray, np.ndarray]:
        """The middles of equal cells, whose loads rise by equal factors. No cut is wasted on an edge."""
        along = np.linspace(*self.speeds, 2 * speeds + 1)[1::2].round()
        return np.repeat(along, loads), np.tile(np.geomspace(*self.loads, 2 * loads + 1)[1::2], speeds)


KINDS = {
    "turning": Kind(
        {
            "operation": "turning",
            "modes": {"tool": {"frequency": "600 Hz", "stiffness": "7 N/um", "damping_ratio": 0.03}},
            "force": {"coefficient": "2000 N/mm^2", "angle": "70 deg"},
        },
        "cut.width",
        (5000, 11000),
        (0.35e-3, 2.5e-3),
        {
            "force.coefficient": (2e9, "Pa", 0.25),
            "modes.tool.frequency": (600, "Hz", 0.03),
            "modes.tool.damping_ratio": (0.03, "", 0.3),
        },
    ),
    "milling": Kind(
        {
            "operation": "milling",
            "modes": {"wall": {"frequency": "900 Hz", "stiffness": "5 N/um", "damping_ratio": 0.03, "direction": "y"}},
            "cutter": {"teeth": 3, "diameter": "12 mm"},
            "cut": {"direction": "down", "radial_depth": "3 mm"},
            "force": {"tangential": "800 N/mm^2", "radial": "240 N/mm^2"},
        },
        "cut.depth",
        (10000, 22000),
        (0.9e-3, 10e-3),
        {
            "force.tangential": (8e8, "Pa", 0.25),
            "modes.wall.frequency": (900, "Hz", 0.03),
            "modes.wall.damping_ratio": (0.03, "", 0.3),
        },
    ),
}
KINDS["wrong_model"] = KINDS["turning"]._replace(
    missing={"other": {"frequency": "1500 Hz", "stiffness": "12 N/um", "damping_ratio": 0.03}}
)


class Tool:
    def __init__(self, kind: Kind, seed: int) -> None:
        self.kind, self.rng = kind, np.random.default_rng(seed)
        self.truth = {
            path: x * np.exp(deviation * self.rng.normal()) for path, (x, _, deviation) in kind.priors.items()
        }
        self.scatter, self.exponent, self.unknown = 0.04 * 4 ** self.rng.random(), 0.0, {}
        if kind.missing:
            self.exponent = 0.5 * self.rng.normal()
            self.unknown = {f"modes.{name}.frequency": self.rng.uniform(900, 2200) for name in kind.missing}

    def cut(self, speeds: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """Whether each cut is noted as chatter."""
        felt = loads * np.exp(self.scatter * self.rng.normal(size=len(loads)))
        felt *= (speeds / np.mean(self.kind.speeds)) ** self.exponent
        stable = solved(self.kind, {"outputs": ["stable"]}, self.truth | self.unknown, speeds, felt)["stable"]
        return stable == (self.rng.random(len(loads)) < WRONG)

    def write(self, path: Path, speeds: np.ndarray, loads: np.ndarray, chattered: np.ndarray) -> None:
        rows = zip(speeds, loads, np.where(chattered, "chatter", "stable"), strict=True)
        path.write_text(f"rpm,{self.kind.load} (m),result\n" + "".join(f"{n},{b},{word}\n" for n, b, word in rows))


def solved(
    kind: Kind, solve: dict[str, Any], values: dict[str, float], speeds: np.ndarray, loads: np.ndarray
) -> dict[str, np.ndarray]:
    """At these cuts, in batches of one size, which share a compilation."""
    tables = kind.tables | {"modes": kind.tables["modes"] | (kind.missing or {})}
    study = jaxchatter.Study(tables | {"sweep": kind.study()["sweep"], "solve": solve})
    batches = np.resize(np.column_stack([speeds, loads]), (-(-len(speeds) // 16), 16, 2))
    parts = [study.evaluate(values | {SPEED: batch[:, 0], kind.load: batch[:, 1]}) for batch in batches]
    found = {name: np.concatenate([part[name] for part in parts])[: len(speeds)] for name in parts[0]}
    assert not found["status"].any()
    return found


def record(file: str, heading: str, name: str, rows: list[str]) -> None:
    """Print one operation's rows, and put them in place of its earlier ones."""
    path, rows = RESULTS / file, [f"{name},{row}" for row in rows]
    print(f"operation,{heading}", *rows, sep="\n", flush=True)
    rows += [row for row in (path.read_text().splitlines()[1:] if path.exists() else []) if not row.startswith(name)]
    rows.sort(key=lambda row: list(KINDS).index(row.partition(",")[0]))
    path.write_text("\n".join([f"operation,{heading}", *rows, ""]))
