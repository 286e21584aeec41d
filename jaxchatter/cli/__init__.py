"""The `jaxchatter` command."""

from jaxchatter.cli._main import main

__all__ = ["main"]
