"""What other folders may use of `modal`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.modal._fit import ModalModel, as_tabled, fit_modal_model, misfit_of_modes, receptance_of_modes
    from jaxchatter.modal._measured import Measured, from_file, from_record, from_signals
    from jaxchatter.modal._quality import Quality, assess, runs
    from jaxchatter.modal._resonances import Lines
    from jaxchatter.modal._search import correlation_length, thinned
    from jaxchatter.modal._usable import Unmeasured
else:
    __getattr__ = on_first_use(__name__)
