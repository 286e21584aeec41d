"""The stiffnesses and converting relations in section 6.2 of Park's dissertation, from his measurements."""

from collections.abc import Iterator

import numpy as np
from shared import PUBLISHED, Claim, listed

from jaxchatter.identify import Regression, fit_forces, fit_stiffness

# Table 6-6, in mm, rev/s and N/mm.
DEPTHS, SPEEDS = np.array([0.0625, 0.125, 0.1875, 0.254]), np.array([450, 700]) / 60
CUTTING_STIFFNESS = np.array([[303, 736, 1200, 1460], [284, 685, 1080, 1260]])


def column(fits: list[Regression], model: str, name: str, unit: float) -> np.ndarray:
    return np.array([fit.parameters[name].value / unit for fit in fits if fit.model.startswith(model)])


def reproduce() -> Iterator[Claim]:
    cutting = fit_forces(PUBLISHED / "park_radial_force.csv")
    static = fit_stiffness(PUBLISHED / "park_static_stiffness.csv")
    third = "Condition 3 does not follow from Table 6-3."
    rows = (
        ("Table 6-4: k_c (N/mm)", "772, 558, 833, 534", (cutting, "cubic", "stiffness", 1e3), third),
        (
            "Table 6-4: c₁ (1/mm)",
            "−7.8, −28, −0.93, −9.4",
            (cutting, "cubic", "nonlinear.force_quadratic", 1e3),
            "Likewise, and −28 is a misprint of −2.8.",
        ),
        ("Table 6-4: c₂ (1/mm²)", "−229, −96.5, −96.5, −59", (cutting, "cubic", "nonlinear.force_cubic", 1e6), third),
        ("Table 6-5: k_c (N/mm)", "606, 500, 759, 605", (cutting, "linear", "stiffness", 1e3), third),
        (
            "Table 6-8: k_m (N/µm)",
            "22, 13, 6.6, 4.8, 2.6, 1.6, 1.4",
            (static, "cubic", "stiffness", 1e6),
            "The last two rows do not follow from Table 6-7.",
        ),
        (
            "Table 6-8: β₁ (1/mm)",
            "111, 120, −21, 70, −1, −11, −1",
            (static, "cubic", "nonlinear.stiffness_quadratic", 1e3),
            "The printed columns β₁ and β₂ are swapped.",
        ),
        (
            "Table 6-8: β₂ (1/mm²)",
            "−16, −16, −2, −10, −1, 3, −1",
            (static, "cubic", "nonlinear.stiffness_cubic", 1e6),
            "As above.",
        ),
        (
            "Table 6-9: k_m (N/µm)",
            "9.7, 5.6, 4.4, 2.9, 1.9, 1.4, 0.9",
            (static, "linear", "stiffness", 1e6),
            "A line with a free intercept, once the point (0, 0) is added.",
        ),
    )
    for item, printed, source, reason in rows:
        yield Claim(item, printed, listed(column(*source)), reason)

    spring = np.polyfit([50.8, 76.2], [9700, 5600], 1)
    slight, heavy = (np.polyfit(np.array([450, 800]) / 60, forces, 1) for forces in ([606, 500], [759, 605]))
    yield Claim("(6-4): slope and intercept", "−161, 17900", listed(spring, ".0f"))
    yield Claim("(6-5): slope and intercept", "−18, 741", listed(slight, ".0f"))
    yield Claim("(6-6): its three numbers", "0.11, −4.6, 110", listed(np.append(slight, -spring[1]) / spring[0]))
    yield Claim(
        "(6-7): its three numbers",
        "0.016, −4.9, 110",
        listed(np.append(heavy, -spring[1]) / spring[0]),
        "Does not follow from Table 6-5.",
    )
    lines = np.array([np.polyfit(stiffnesses / 5600, DEPTHS, 1) for stiffnesses in CUTTING_STIFFNESS])
    yield Claim(
        "(6-8) from Table 6-6: its four numbers",
        "0.035, 0.63, −0.0016, 0.023",
        listed(np.polyfit(SPEEDS, lines, 1).T, ".2g"),
        "k_m is not given. We take 5600 N/mm, from Table 6-9 at the tests' overhang of 76.2 mm.",
    )
