"""The speeds to try after chatter.

A cut is at its most stable where a whole number of chatter's waves fits between one tooth and the next: each tooth
then follows the wave that the last one left, and the chip's thickness does not vary.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxchatter._errors import InputError
from jaxchatter.signals.recordings._detect import Detection

_COUNT = 5
_RANGE = (0.5, 1.5)  # times the speed that chattered, where the spindle's range is not given
_SAME_MODE = 0.25  # the share within which two chatter frequencies are taken for one mode's
_SAME_SPEED = 0.015  # the share within which two speeds are alike, unless the lobes are narrower


class NextSpeed(NamedTuple):
    """A `speed` in rpm, at which that many `waves` of the chatter `frequency`, in Hz, fit between two teeth.

    The feed per minute of the last cut that chattered, times `feed_factor`, keeps the chip as it was.
    """

    speed: float
    feed_factor: float
    frequency: float
    waves: int


def is_period_doubling(detection: Detection, teeth: int) -> bool:
    """Whether the chatter lies midway between two harmonics of the teeth, in milling."""
    frequency = detection.frequency or detection.suspect
    return frequency is not None and teeth > 1 and abs(60 * frequency / (teeth * detection.speed) % 1 - 0.5) < 0.015


def check_range(slowest: float | None, fastest: float | None) -> None:
    low, high = slowest or 0, math.inf if fastest is None else fastest
    if not 0 <= low < high:
        raise InputError(f"the speeds to offer are from {low:g} to {high:g} rpm. Give a rising range, from 0 or more.")


def _aim(cuts: Sequence[tuple[float, float]], teeth: int) -> float:
    """The frequency to put on a harmonic, after these pairs of speed and chatter frequency, the latest first.

    Chatter's frequency moves with the speed, and the pocket is where it meets the harmonic. If one cut chattered above
    its nearest harmonic and another below, the pocket lies between the two.
    """
    latest = cuts[0][1]
    (harmonic, _), *earlier = (
        (max(round(60 * frequency / (teeth * speed)), 1) * teeth * speed / 60, frequency)
        for speed, frequency in cuts
        if abs(frequency / latest - 1) < _SAME_MODE
    )
    step = latest - harmonic
    beyond = [other for other, frequency in earlier if (other - harmonic) * step > 0 > (frequency - other) * step]
    return (harmonic + min(beyond, key=lambda other: abs(other - harmonic))) / 2 if beyond else latest


def next_speeds(
    detections: Detection | Sequence[Detection], teeth: int, slowest: float | None = None, fastest: float | None = None
) -> list[NextSpeed]:
    """Up to five speeds to try, the best first, after one recording or several in the order that they were made.

    None is a speed that has chattered, or may have. `teeth` is 1 in turning. `slowest` and `fastest` are the spindle's
    range, in rpm. By default it is from 0.5 to 1.5 times the last such speed, and holds the pockets on either side.
    """
    check_range(slowest, fastest)
    if teeth < 1:
        raise InputError(f"the number of teeth is {teeth}. It must be positive.")
    recordings = [detections] if isinstance(detections, Detection) else detections
    cuts = [(found.speed, heard) for found in reversed(recordings) if (heard := found.frequency or found.suspect)]
    if not cuts:
        return []
    present, chosen = cuts[0][0], list[NextSpeed]()
    for index, frequency in enumerate((_aim(cuts, teeth), *(frequency for _, frequency in cuts))):
        top = 60 * frequency / teeth  # the speed with one wave between two teeth
        waves = math.ceil(top / present)
        high = fastest or max(_RANGE[1] * max(present, slowest or 0), top / max(waves - 1, 1))
        low = min(_RANGE[0] * min(present, high), top / waves) if slowest is None else slowest
        # Faster pockets are wider and deeper. Once a try has failed, the flank of one just past the range is worth one.
        past = min(0.15, 0.1 * top / high) if len(cuts) > 1 else 1e-9  # in waves
        first = max(math.ceil(top / high - past), 1)
        for count in range(first, first + _COUNT + len(cuts)):
            alike = min(_SAME_SPEED, 0.2 / count)
            wanted = top / count
            # A pocket's fast side is a cliff, so a try can fail just beside it. Slower pockets are shallower: stay.
            if len(cuts) > 1 and index == 0 and abs(wanted / present - 1) <= alike:
                wanted = present * (1 + math.copysign(1.3 * alike, wanted - present))
            speed = min(round(wanted), math.floor(high))
            used = [*(other for other, _ in cuts), *(other.speed for other in chosen)]
            if speed >= max(low - 0.5, 1) and all(abs(speed / other - 1) > alike for other in used):
                chosen.append(NextSpeed(float(speed), speed / present, frequency, count))
    return chosen[:_COUNT]
