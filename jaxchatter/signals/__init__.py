"""Records to what they show: tap tests to modes, and recordings of a cut to chatter."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use as _on_first_use

if TYPE_CHECKING:
    from jaxchatter.signals.recordings._detect import Detection, Episode, detect_chatter
    from jaxchatter.signals.taps._modes import FittedMode, ModalFit, fit_modes

__all__ = ["Detection", "Episode", "FittedMode", "ModalFit", "detect_chatter", "fit_modes"]

__getattr__ = _on_first_use(__name__)
