import jax
import pytest

from jaxchatter.identify._compile import _options


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the options are for CPUs")
def test_this_release_of_jax_knows_every_option_that_it_is_given():
    assert _options()["xla_backend_optimization_level"] == 1
