"""Keeping NumPy's linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small products, as a `with` block or as the decorator `@one_blas_thread()`.

    Threads gain nothing on those, and they wait for one another by spinning. If another process wants the cores, each
    product then costs a turn of the scheduler, and a fit takes ten times as long.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
