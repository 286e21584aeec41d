"""A dynamometer's axes, and force coefficients that no machine has."""

import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from jaxchatter._errors import InputError
from jaxchatter._estimate import Estimate
from jaxchatter.identify.forces._laws import EdgePath, linear_law

_METALS = (2e8, 1e10)  # Pa: from magnesium's heavy cuts to the finishing of hardened steel


def axis_map(axes: str | None, count: int) -> np.ndarray:
    """The matrix that takes a table's `count` forces to the model's. "-y,x" says that x is the table's −y, y its x."""
    if axes is None:
        return np.eye(count)
    parts = [
        re.fullmatch(r"([+-]?)f?([xyz])", name) for name in re.sub(r"\s", "", axes.lower().replace("−", "-")).split(",")
    ]
    named = {"xyz".index(part[2]): -1 if part[1] == "-" else 1 for part in parts if part}
    if not 2 <= len(named) == len(parts) or max(named) >= count:
        raise InputError(
            f'the axes "{axes[:20]}" cannot be used. Name the table\'s axes that are the feed direction x and then '
            'y, each once and with its sign, as in "y,x" or "-y,x,z".'
        )
    named |= {axis: 1 for axis in range(count) if axis not in named}
    return np.eye(count)[list(named)] * np.array(list(named.values()))[:, None]


def _is_usual(tangential: float, radial: float) -> bool:
    return 0 <= radial <= tangential


def other_axes(path: EdgePath, feed: np.ndarray, table_forces: np.ndarray, found: np.ndarray) -> str | None:
    """Unless the coefficients `found` are usual ones, the other axes that would give such."""
    if _is_usual(*found[:2]):
        return None
    better = []
    for (first, second), signs in itertools.product(
        itertools.permutations("xy"), itertools.product(("", "-"), repeat=2)
    ):
        axes = f"{signs[0]}{first},{signs[1]}{second}"
        fit = linear_law(path, feed, axis_map(axes, 2) @ table_forces[:2])
        if fit and _is_usual(*(values := fit[0].coefficients[:2] / 1e6)):
            better.append((first, f"--axes={axes} gives {values[0]:.4g} and {values[1]:.4g} N/mm^2"))
    fault = "swapped" if better and all(first == "y" for first, _ in better) else "swapped or reversed"
    return (
        f"the dynamometer's axes look {fault}: the tangential and radial coefficients come out as {found[0] / 1e6:.4g} "
        f"and {found[1] / 1e6:.4g} N/mm^2, where the second is usually positive and the smaller. Here x is the feed, "
        f"and a tooth passes from +y to +x. {'; '.join(text for _, text in better) or 'Map them with --axes'}. Outside "
        "a slot, check --direction too"
    )


def doubts(coefficients: np.ndarray, edges: Mapping[str, Estimate], chip: float, is_milling: bool) -> Iterator[str]:
    """For the tangential and the second coefficient, and the edge forces at a mean `chip` thickness."""
    tangential, second = coefficients[:2]
    if not is_milling and min(tangential, second) < 0:
        yield "a coefficient is negative. Check the axes: both forces count as positive"
    elif not is_milling and second > 1.5 * tangential:
        yield "the normal force grows far faster than the tangential. If they are swapped, rename them with --column"
    if not _METALS[0] <= (size := max(abs(tangential), abs(second))) <= _METALS[1]:
        yield (
            f"a coefficient of {size / 1e6:.4g} N/mm^2 is outside the {_METALS[0] / 1e6:,.0f} to "
            f"{_METALS[1] / 1e6:,.0f} of metals. Check the units, the size of the cut, and whether the feed is per "
            "tooth or per revolution"
        )
    for name, edge in edges.items():
        if edge.value < -0.1 * size * chip and not edge.high > 0:
            yield f"{name} is negative, at {edge.value / 1e3:.3g} N/mm. Check the dynamometer's zero and its drift"
