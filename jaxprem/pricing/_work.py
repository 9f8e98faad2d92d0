"""Sharing the job with a helper. Most of it is tracing, which only another process can speed up."""

import functools
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def in_float64(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)` in float64, for this thread only, so that the caller's precision stays theirs."""
    with jax.enable_x64():
        return fn(*args)


def start(helper: Executor | None, fn: Callable[..., T], *args: Any) -> Callable[[], T]:
    """Hand a call to the helper, and return what fetches its result.

    Without a helper, or if it dies, fetching makes the call here.
    """
    here = functools.partial(in_float64, fn, *args)
    try:
        future = helper.submit(here) if helper else None
    except BrokenExecutor:
        future = None

    def fetch() -> T:
        try:
            return future.result() if future else here()
        except BrokenExecutor:
            return here()

    return fetch
