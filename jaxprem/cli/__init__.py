"""The `jaxprem` command: arguments in, text out."""

from ._commands import main

__all__ = ["main"]
