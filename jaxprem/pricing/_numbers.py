"""Numbers as an actuary would say them."""

import math
from typing import Any


def figure(x: Any) -> str:
    """21.7m, 15,586, 0.413. None and NaN are unknown."""
    x = math.nan if x is None else float(x)
    if not math.isfinite(x):
        return "infinite" if math.isinf(x) else "unknown"
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if size <= abs(x) < 1e15:
            return figure(x / size) + suffix
    return f"{x:,.0f}" if 99.95 <= abs(x) < 1e15 else f"{x + 0:.3g}"


def with_error(x: Any, stderr: float | None) -> str:
    """A figure and, where one is known, its standard error."""
    known = stderr is not None and 1e-4 * abs(x) < stderr < math.inf
    return f"{figure(x)} (s.e. {figure(stderr)})" if known else figure(x)


def percent(x: Any) -> str:
    """A share as a percentage: whole from 10%, and below that to two digits."""
    if x is None or not math.isfinite(x):
        return figure(x)
    return f"{100 * x:,.0f}%" if abs(x) >= 0.0995 else f"{round(100 * x, 2) + 0:.2g}%"


def change(x: Any) -> str:
    """A relative change, with its sign."""
    return ("+" if x is not None and x >= 5e-5 else "") + percent(x)


def chance(x: Any) -> str:
    """A probability, without digits that no model of a real book deserves."""
    return "below 0.01%" if x is not None and x < 1e-4 else percent(x)


def listed(words: list[str], last: str = "and") -> str:
    """Words as in a sentence: a, b and c."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
