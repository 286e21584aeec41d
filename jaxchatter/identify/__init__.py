"""Parameters from measurements."""

from jaxchatter.identify._detect import Detection, Episode, detect_chatter
from jaxchatter.identify._estimate import Estimate
from jaxchatter.identify._fit import Fit, fit_study
from jaxchatter.identify._forces import fit_forces
from jaxchatter.identify._modes import FittedMode, ModalFit, fit_modes
from jaxchatter.identify._regression import Regression
from jaxchatter.identify._stiffness import fit_stiffness

__all__ = [
    "Detection",
    "Episode",
    "Estimate",
    "Fit",
    "FittedMode",
    "ModalFit",
    "Regression",
    "detect_chatter",
    "fit_forces",
    "fit_modes",
    "fit_stiffness",
    "fit_study",
]
