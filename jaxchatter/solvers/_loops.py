"""Loops that `vmap` traces fewer times.

To learn which parts of a loop's state differ from point to point, JAX traces the body again for as long as it finds
more of them, at each level of mapping and of nesting. A march starts from zeros, so that takes several rounds.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


@custom_vmap
def _mapped_with(start: Any, inputs: Any) -> Any:
    return start


@_mapped_with.def_vmap
def _(size: int, mapped: list[Any], start: Any, inputs: Any) -> tuple[Any, Any]:
    start = jax.tree.map(
        lambda x, is_mapped: x if is_mapped else jnp.broadcast_to(x, (size, *x.shape)), start, mapped[0]
    )
    return _mapped_with(start, inputs), jax.tree.map(lambda _: True, start)


def repeated(step: Callable[[Any], Any], start: Any, inputs: Any, *, until: Callable[[Any], Array]) -> Any:
    """A loop whose whole state depends on all the `inputs`, which `step` closes over. There is no derivative."""
    return lax.while_loop(lambda state: ~until(state), step, _mapped_with(*lax.stop_gradient((start, inputs))))
