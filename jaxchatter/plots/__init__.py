"""Pictures of datasets. Each function returns a Matplotlib `Figure` and touches none of pyplot's state."""

from jaxchatter.plots._measurements import plot_detection, plot_modes, plot_regressions
from jaxchatter.plots._report import write_report
from jaxchatter.plots._result import plot_result
from jaxchatter.plots._save import save_figure

__all__ = ["plot_detection", "plot_modes", "plot_regressions", "plot_result", "save_figure", "write_report"]
