"""Parameters from measurements."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use as _on_first_use

if TYPE_CHECKING:
    from jaxchatter._estimate import Estimate
    from jaxchatter.identify._fit import Fit, fit_study
    from jaxchatter.identify.cuts._forecast import Band, Forecast, Score
    from jaxchatter.identify.cuts._predict import predict_cuts
    from jaxchatter.identify.cuts._suggest import Suggestion, suggest_cuts
    from jaxchatter.identify.engine._sampler import Convergence
    from jaxchatter.identify.forces._fit import fit_forces
    from jaxchatter.identify.forces._regression import Regression
    from jaxchatter.identify.forces._stiffness import fit_stiffness
    from jaxchatter.signals import Detection, Episode, FittedMode, ModalFit, detect_chatter, fit_modes

__all__ = [
    "Band",
    "Convergence",
    "Detection",
    "Episode",
    "Estimate",
    "Fit",
    "FittedMode",
    "Forecast",
    "ModalFit",
    "Regression",
    "Score",
    "Suggestion",
    "detect_chatter",
    "fit_forces",
    "fit_modes",
    "fit_stiffness",
    "fit_study",
    "predict_cuts",
    "suggest_cuts",
]

__getattr__ = _on_first_use(__name__)
