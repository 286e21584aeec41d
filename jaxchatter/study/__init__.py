"""A validated description of a cut, as a pure function of its parameters."""

from jaxchatter.study._parameter import Parameter
from jaxchatter.study._study import Study, load_study

__all__ = ["Parameter", "Study", "load_study"]
