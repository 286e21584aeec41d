"""What a result says: sensitivities, effects and best settings."""

from jaxchatter.analysis._hard_turning import Jump, absolute_line, find_jumps, stable_area, tangential_line
from jaxchatter.analysis._simulate import simulate_cut

__all__ = ["Jump", "absolute_line", "find_jumps", "simulate_cut", "stable_area", "tangential_line"]
