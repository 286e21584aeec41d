import jax

from jaxchatter.sweep._compile import Use, compiler_options


def quick_jit(function):
    """For a test that computes for about as long as it compiles."""
    return jax.jit(function, compiler_options=compiler_options(Use.FIT))
