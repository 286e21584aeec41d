"""What other folders may use of `physics`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.physics._complex import Complex, select, where_needed
    from jaxchatter.physics._loads import Pieces, feeding_arcs, mean_torque, nominal_force, radial_depth, shift_force
    from jaxchatter.physics._pattern import tooth_pattern
    from jaxchatter.physics._trig import argument, horner, phasor, turned
else:
    __getattr__ = on_first_use(__name__)
