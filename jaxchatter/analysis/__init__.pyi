from ._hard_turning import (
    Jump as Jump,
    absolute_line as absolute_line,
    find_jumps as find_jumps,
    stable_area as stable_area,
    tangential_line as tangential_line,
)
from ._one_cut import locus_of_cut as locus_of_cut
from ._simulate import simulate_cut as simulate_cut
from ._uncertainty import propagate_uncertainty as propagate_uncertainty
from .effects._effects import (
    Effects as Effects,
    Factor as Factor,
    Interaction as Interaction,
    global_sensitivity as global_sensitivity,
)
from .speeds._cut import Pocket as Pocket
from .speeds._speeds import best_speeds as best_speeds
from .tuning._tune import Tuning as Tuning, tune as tune
