"""Keeping NumPy's linear algebra on one thread."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Finding them takes milliseconds, so it is done again only once more `modules` have been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small products, as a `with` block or as the decorator `@one_blas_thread()`.

    Threads gain nothing on those, and they wait for one another by spinning. If another process wants the cores, each
    product then costs a turn of the scheduler, and a fit takes ten times as long.
    """
    with _libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
        yield
