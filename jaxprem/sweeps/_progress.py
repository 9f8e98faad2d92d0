"""A progress bar that appears only on a terminal, and only once a sweep has proved long."""

import sys
import time
from collections.abc import Iterator
from typing import TypeVar

import jax

T = TypeVar("T")
_QUIET_SECONDS = 1.0


def tracked(items: Iterator[T], total: int, show: bool | None) -> Iterator[T]:
    """Yield `items`, with a bar on standard error if `show`; None leaves that to the rule above."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    start, done = time.monotonic(), 0
    if not show:
        for item in items:
            yield item
            done += 1
            slow = time.monotonic() - start > _QUIET_SECONDS
            if show is None and slow and terminal and jax.process_index() == 0:
                break
        else:
            return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=not show) as bar:
        task = bar.add_task("Sweeping", total=total, completed=done)
        for item in items:
            yield item
            bar.advance(task)
