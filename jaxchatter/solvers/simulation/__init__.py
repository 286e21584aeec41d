"""Turning and milling in time. This checks the other solvers, so it shares their physics and none of their code.

    mᵢ (q̈ᵢ + 2ζᵢωᵢ q̇ᵢ + ωᵢ² qᵢ) = Fᵢ(the tool's position now, the surface that earlier passes left)

The modes are stepped through the spindle's angle, and a small disturbance is followed until it has clearly grown or
died away. No frequency or lobe is assumed, so any kind of chatter that the steps resolve shows. A cut too near its
limit to tell is flagged.
"""

from jaxchatter.solvers.simulation._mesh import Mesh, mesh_for
from jaxchatter.solvers.simulation._stepper import Trace, simulate
from jaxchatter.solvers.simulation._verdict import Verdict, simulated_stability

__all__ = ["Mesh", "Trace", "Verdict", "mesh_for", "simulate", "simulated_stability"]
