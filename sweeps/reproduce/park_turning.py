"""Park's linear charts of straight turning, and the gains from wear that his chapter 7 measures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from shared import Claim, evaluate, example, listed, save, save_table

from jaxchatter.physics.hard_turning import absolute_stiffness_ratio, side_edge_angle
from jaxchatter.physics.wear import Wear, wear_factor
from jaxchatter.plots._style import INK, new_figure
from jaxchatter.solvers.status import Status

WEAR = np.array([[0.0], [50e-6], [150e-6]])
TOOLS = ("Fresh", "Slightly worn", "Very worn")
ENDS = (50.8, 203.2)  # mm
SPEED = np.linspace(6, 17, 881)  # rev/s
# Table 6-5 has no fresh tools, so they get the stiffness of the slightly worn.
ROWS = [
    {"wear": f"{wear} um", "speed": f"{rpm} rpm", "stiffness": f"{stiffness} N/mm"}
    for wear, both in ((0, (606, 500)), (50, (606, 500)), (150, (759, 605)))
    for rpm, stiffness in zip((450, 800), both, strict=True)
]


def wear_models() -> dict[str, dict[str, float | np.ndarray]]:
    """Each as numbers, so that all share their compiled code: `normalize` is a force fraction of 1 / W(0)."""
    plain = {"wear.exponent": 1.0, "force.fraction": 1.0, "wear.indentation": 0.0}
    total = float(wear_factor(Wear(1.0, 0.5), 0j).real)
    return {
        "`exponent = 0.5`": plain | {"wear.exponent": 0.5},
        "`exponent = 0.5`, `normalize`": plain
        | {"wear.exponent": 0.5, "force.fraction": np.where(WEAR > 0, 1 / total, 1)},
        "`exponent = 1`": plain,
        "`alpha` = 25.4 µm": plain | {"wear.exponent": 25.4e-6 / np.maximum(WEAR, 25.4e-6)},
        "`indentation` = 10⁴ N/mm³": plain | {"wear.indentation": 1e13},
        "`indentation` = 3 × 10⁴ N/mm³": plain | {"wear.indentation": 3e13},
    }


def reproduce() -> Iterator[Claim]:
    outward = example("outward_turning", {"cutting_stiffness.rows": ROWS})
    inward = example("inward_turning", {"solve.limit_range": ["0.03 mm", "2 mm"]})
    models = wear_models()

    def limits(model: dict[str, float | np.ndarray], speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In mm. A location beyond either end of Table 6-9 is put at that end."""
        point = {"wear.length": WEAR, "spindle.speed": 60 * speed} | model
        along = evaluate(outward, point)
        location = np.where(along["status"] == Status.UNSTABLE_AT_START, ENDS[0], 1e3 * along["limit"])
        return np.minimum(location, ENDS[1]), 1e3 * evaluate(inward, point)["limit"]

    location, depth = limits(models["`exponent = 0.5`"], SPEED)
    ratio = (depth + 0.0016 * SPEED - 0.023) / (0.035 * SPEED + 0.63)
    absolute = float(absolute_stiffness_ratio(0.013, side_edge_angle(0.8, 0.127)))
    figure = new_figure(11, 3.8)
    panels = figure.subplots(1, 3)
    labels = ("Stiffness ratio", "Chatter location (mm)", "Depth of cut (mm)")
    for number, (panel, values, label) in enumerate(zip(panels, (ratio, location, depth), labels, strict=True), 10):
        for tool in (0, 2):
            panel.plot(SPEED, values[tool], linewidth=0.8, label=TOOLS[tool] if number == 10 else None)
        panel.set(title=f"Figure 6-{number}", xlabel="Spindle speed (rev/s)", ylabel=label, ylim=(0, None))
    panels[0].axhline(absolute, linestyle="--", color=INK, linewidth=1, label="Absolute line")
    figure.legend(loc="outside lower center", ncols=3)
    save(figure, "park_turning")

    def ends(values: np.ndarray) -> str:
        return listed([values[SPEED < 7].mean(), values[SPEED > 16].mean()])

    yield Claim("Side cutting edge angle", "Over 45°", f"{np.degrees(side_edge_angle(0.8, 0.127)):.1f}°")
    yield Claim(
        "Figure 6-10: least ratio of a fresh tool",
        f"2ζ(1 + ζ) / (sin C_s cos C_s) = {absolute:.4f}",
        f"{ratio[0].min():.4f}",
    )
    yield Claim("Figure 6-11: a fresh tool's location near 6 and 17 rev/s (mm)", "Rises with speed", ends(location[0]))
    yield Claim("Figure 6-12: a fresh tool's depth near 6 and 17 rev/s (mm)", "Rises with speed", ends(depth[0]))
    yield Claim(
        "Figures 6-10 to 6-12: very worn over fresh",
        "Wear stabilises",
        listed([values[2].mean() / values[0].mean() for values in (ratio, location, depth)]),
        "The gain is the load's total of 0.595, and not the short delay.",
    )

    reasons = (
        "All the gain comes at once, and more wear takes some back.",
        "Without the smaller load there is no gain.",
        "As above.",
        "The load falls as the land grows. α is not printed: this one makes 25.4 µm like a sharp tool, as "
        "in Figure 3-10.",
        "Its coefficient is not printed, so this one is assumed. It does not yet outweigh the rise in "
        "cutting stiffness.",
        "Also assumed. Like the tests, it gains little from slight wear and much from heavy wear.",
    )
    rows = []
    for (name, model), reason in zip(models.items(), reasons, strict=True):
        location, depth = limits(model, SPEED[::7])
        gains = [
            ("under " if worn.min() == ENDS[0] else "over " if worn.max() == ENDS[1] else "")
            + f"{listed(100 * (worn.mean() / location[0].mean() - 1), '+.0f')} %"
            for worn in location[1:]
        ]
        gains.append(f"{depth[2].mean() / depth[1].mean():.2f} times")
        rows.append((name.replace("`", ""), *gains))
        yield Claim(f"Chapter 7's gains, with {name}", "+7 %, +28 %, 3 times", ", ".join(gains), reason)
    headings = ["wear model", "location gain at 50 um", "location gain at 150 um", "depth at 150 um over 50 um"]
    save_table(pd.DataFrame(rows, columns=headings), "park_wear_gains")
