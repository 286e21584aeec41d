"""The stability of one point. Every solver works under `jit` and `vmap`, and returns a status."""
