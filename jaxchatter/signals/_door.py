"""What other folders may use of `signals`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.signals.recordings._detect import samples_of
    from jaxchatter.signals.recordings._spectra import powers
    from jaxchatter.signals.taps._fit import ModalModel, as_tabled, fit_modal_model
    from jaxchatter.signals.taps._measured import from_file
    from jaxchatter.signals.taps._quality import Quality, assess
    from jaxchatter.signals.taps._resonances import Lines
    from jaxchatter.signals.taps._search import correlation_length, thinned
else:
    __getattr__ = on_first_use(__name__)
