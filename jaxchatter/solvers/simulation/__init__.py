"""Turning and milling in time. This checks the other solvers, so it shares their physics and none of their code."""

from jaxchatter.solvers.simulation._mesh import Mesh, mesh_for
from jaxchatter.solvers.simulation._stepper import Trace, simulate
from jaxchatter.solvers.simulation._verdict import Verdict, simulated_stability

__all__ = ["Mesh", "Trace", "Verdict", "mesh_for", "simulate", "simulated_stability"]
