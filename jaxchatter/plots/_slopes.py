"""The colours of a sensitivity surface: blue for a negative slope and red for a positive one, darker when steeper."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxchatter.plots._scales import is_wide
from jaxchatter.plots._style import DIVERGING, plain

_PALEST = 0.04  # how far the faintest slope of one sign stays from the colour of zero


def shade_slopes(shade: Callable[..., Any], finite: np.ndarray, label: str, log: bool | None) -> None:
    """Slopes of one sign get their half of the diverging scale over their own range, or they would all look alike.

    Sizes that span decades get a logarithmic scale, which is linear near zero.
    """
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, Normalize, SymLogNorm
    from matplotlib.ticker import StrMethodFormatter

    known = finite[~np.isnan(finite)]
    sizes = np.abs(known[known != 0]) if known.any() else np.ones(1)
    # The steepest few, as at the lobes' cusps, must not wash out the rest.
    least, small, reach = np.quantile(sizes, [0, 0.1, 0.98], method="nearest")
    low, high, colours = -reach, reach, colormaps[DIVERGING]
    if reach > (1 + 1e-6) * least and ((known > 0).all() or (known < 0).all()):
        low, high, part = (least, reach, (0.5 + _PALEST, 1)) if known[0] > 0 else (-reach, -least, (0, 0.5 - _PALEST))
        colours, small = ListedColormap(colours(np.linspace(part[0], part[1], 256))), least
    log = is_wide(np.array([small, reach])) if log is None else log
    norm = SymLogNorm(10 ** np.floor(np.log10(small)), 0.5, low, high) if log else Normalize(low, high)
    mesh = shade(finite, cmap=colours, norm=norm)
    extend = (("neither", "max"), ("min", "both"))[bool((known < low).any())][bool((known > high).any())]
    bar = mesh.figure.colorbar(mesh, ax=mesh.axes, extend=extend, pad=0.02)
    bar.set_label(plain(textwrap.fill(label, 48)))
    if log:
        ticks = [tick for tick in bar.get_ticks() if low <= tick <= high and not 0 < abs(tick) < small]
        bar.set_ticks(ticks if len(ticks) > 1 else [low, high])
        bar.formatter = StrMethodFormatter("{x:g}")
