"""Chatter that locks onto a harmonic of the spindle, as period doubling does.

It repeats with the spindle, and so does a stable cut. But the teeth and runout lift their harmonics evenly, while
chatter lifts only its own sidebands and overtones.
"""

from math import gcd

import numpy as np

from jaxchatter.signals.recordings._scene import Scene

_USUAL_TEETH = range(2, 9)


def _order_powers(scene: Scene, frames: np.ndarray) -> np.ndarray:
    """The mean power of each harmonic in these frames, but for the first, which is the spindle's unbalance."""
    orders = scene.orders[frames].ravel()
    return np.bincount(orders, scene.spectra.power[frames].ravel() * (orders > 1)) / len(frames)


def _standing(powers: np.ndarray, order: int, copies: list[int], reach: float) -> int:
    """How many `copies` of the harmonic `order` stand above all the others within `reach` of them."""
    others = np.setdiff1d(np.flatnonzero(powers), [order, *copies])
    return sum(
        bool(powers[copy] > 2 * powers[others[np.abs(others - copy) < reach]].max(initial=1e-3 * powers.max()))
        for copy in copies
        if copy < len(powers)
    )


def standing_sidebands(scene: Scene, frames: np.ndarray, order: int, teeth: int) -> int:
    """How many sidebands of the harmonic `order` stand above the harmonics about them, in these frames."""
    copies = [copy for step in (-2, -1, 1, 2) if (copy := order + step * teeth) > teeth]
    return _standing(_order_powers(scene, frames), order, copies, teeth)


def locked_frequency(scene: Scene) -> float | None:
    """That of the loudest harmonic, if it is a fair part of the cut's sound and has the copies that chatter has."""
    frames = np.flatnonzero(~scene.air & (scene.forced >= np.quantile(scene.forced[~scene.air], 0.9) / 4))
    powers, teeth = _order_powers(scene, frames), scene.teeth
    order = int(powers.argmax())
    # The overtones of the teeth's first two harmonics are just their other harmonics.
    if order < (3 * teeth if teeth else _USUAL_TEETH.stop) or powers[order] < scene.spectra.total[frames].mean() / 4:
        return None
    # Without the number of teeth, any that would make it none of their harmonics is tried. If the two have a common
    # factor, fewer teeth give the same lines, so one sideband is no sign.
    is_locked = _standing(powers, order, [2 * order, 3 * order], order / 2) == 2 or any(
        order % count and standing_sidebands(scene, frames, order, count) > (gcd(order, count) > 1)
        for count in (() if teeth else _USUAL_TEETH)
    )
    return order * float(np.median(scene.rotation[frames])) if is_locked else None
