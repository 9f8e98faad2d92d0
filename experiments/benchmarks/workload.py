"""What a benchmark declares. Each module has `WORKLOADS`, a dict of functions that build one."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Peer:
    """Another way to compute a workload, using every core.

    Attributes:
        name: As printed.
        run: Returns an array, or None if only its time matters (the value, beside a gradient).
        must: The least acceptable ratio of its time to jaxprem's, if there is one.
        every: It computes only rows `[::every]`, and its time is multiplied by this.
    """

    name: str
    run: Callable
    must: float | None = None
    every: int = 1


@dataclass(frozen=True)
class Workload:
    """`run` returns jaxprem's array, a row for each scenario; peers must agree to `rtol`."""

    title: str
    run: Callable
    peers: list[Peer]
    rtol: float
    atol: float = 0.0
