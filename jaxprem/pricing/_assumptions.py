"""What data cannot tell: the assumptions, their file, and a record of those that were used."""

import difflib
import json
import math
import os
import textwrap
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._catalogue import GROUPS, KEYS

FORMAT = 1
Value = float | list[float]
_POINTS = 7


class PricingError(ValueError):
    """Input that cannot be priced. The message is one line, with the cause and the remedy."""


def assumptions_template() -> str:
    """A commented assumptions file that, unedited, gives the defaults."""
    lines = [
        "# Assumptions for `jaxprem price --assumptions FILE`. Every line is optional.",
        "# Money is in the unit of your files, and time in their periods.",
        f"format = {FORMAT}",
    ]
    for title, group in GROUPS.items():
        lines += ["", f"# ---- {title} ----"]
        for name, key in group.items():
            scaled = isinstance(key.default, str)
            about = f"{key.meaning}. Default: {key.default}." if scaled else f"{key.meaning}."
            setting = f"# {name} = {key.example:.10g}" if scaled else f"{name} = {key.default}"
            lines += ["", *(f"# {line}" for line in textwrap.wrap(about, 90)), setting]
    return "\n".join(lines) + "\n"


def read_assumptions(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The assumptions in a TOML file, or those that a `summary.json` was made with, checked.

    Raises:
        PricingError: If the file cannot be read, or has an unknown key or a value out of range.
    """
    try:
        raw = Path(path).read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")  # as PowerShell's `>` writes
        given = _parsed(raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))
    except OSError as error:
        raise PricingError(f"{path}: {error.strerror}; check the path of --assumptions") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise PricingError(f"{path}: {error}; write each line as name = number") from None
    version = given.pop("format", FORMAT)
    if version != FORMAT:
        raise PricingError(
            f"{path}: format {version!r} is not {FORMAT}; a newer jaxprem may read it"
        )
    return _checked(given, str(path))


def _parsed(text: str) -> dict[str, Any]:
    if not text.lstrip().startswith("{"):
        return tomllib.loads(text)
    summary = json.loads(text)
    return {"format": summary["format"]} | {
        k: x["value"] for k, x in summary["assumptions"].items()
    }


def _checked(given: Mapping[str, Any], source: str) -> dict[str, Value]:
    for name, value in given.items():
        if isinstance(value, dict):
            raise PricingError(f"{source}: remove the line [{name}]; the file has no sections")
        if name not in KEYS:
            (nearest,) = difflib.get_close_matches(name.lower(), KEYS, n=1, cutoff=0)
            raise PricingError(f"{source}: unknown key {name!r}; did you mean {nearest!r}?")
    return {name: _value(name, value, source) for name, value in given.items()}


def _value(name: str, value: Any, source: str) -> Value:
    key, listed = KEYS[name], isinstance(value, list | tuple | np.ndarray)
    values = [math.inf if x == "inf" else x for x in (value if listed else [value])]

    def fits(x: Any) -> bool:
        number = isinstance(x, int | float) and not isinstance(x, bool)
        return number and key.domain.contains(x) and not (key.whole and x % 1)

    if not all(map(fits, values)) or (listed and not 0 < len(values) <= key.most):
        kind = "a whole number" if key.whole else "a number"
        lists = f", or a list of 1 to {key.most:,} such" if key.most else ""
        raise PricingError(f"{source}: {name} must be {kind} in {key.domain}{lists}, got {value!r}")
    if name == "elasticity" and 0 in values:
        raise PricingError(f"{source}: elasticity cannot be 0; for little response write -0.01")
    return [float(x) for x in values] if listed else float(values[0])


class Assumptions:
    """The user's assumptions over the defaults. It remembers each one that is asked for."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = _checked(given, "assumptions")
        self.used: dict[str, tuple[Value, str]] = {}

    def all(self, name: str, default: Any = None, fitted: bool = False) -> list[float]:
        """An assumption as a list. One that scales with the portfolio needs its `default`."""
        default = KEYS[name].default if default is None else default
        value = self.given[name] if name in self.given else np.asarray(default, float).tolist()
        self.used[name] = value, "fitted" if fitted and name not in self.given else "assumed"
        return value if isinstance(value, list) else [value]

    def get(self, name: str, default: Any = None, fitted: bool = False) -> float:
        """An assumption's value, or the first of its list."""
        return self.all(name, default, fitted)[0]

    def derive(self, name: str, value: float) -> list[str]:
        """Record a value that others decide. Returns a warning if the user gave another."""
        self.used[name] = float(value), "assumed"
        if name not in self.given or np.isclose(self.given[name], value, rtol=1e-4):
            return []
        return [
            f"Your {name} is overruled by term, elasticity or growth, which make it {value:.4g}."
        ]

    def span(self, name: str, low: float, high: float) -> np.ndarray:
        """The points of a sweep: over the user's list, or else from `low` to `high`."""
        values = np.abs(self.used[name][0]) if name == "elasticity" else self.used[name][0]
        ends = values if np.size(values) > 1 else [low, high, np.ravel(values)[0]]
        return points(float(np.min(ends)), float(np.max(ends)))

    def source(self, name: str) -> str:
        """Whether a used assumption is "fitted" or "assumed"."""
        return self.used[name][1]

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each used or given assumption, in the file's order. An infinite value is `"inf"`."""
        known = {name: (value, "assumed") for name, value in self.given.items()} | self.used
        return {
            name: {
                "value": "inf" if known[name][0] == math.inf else known[name][0],
                "source": known[name][1],
                "given": name in self.given,
                "meaning": key.meaning,
            }
            for name, key in KEYS.items()
            if name in known
        }


def points(low: float, high: float) -> np.ndarray:
    """The points of a sweep, evenly spaced in logs if the range is wide and above 0."""
    return (np.geomspace if 0 < 3 * low < high else np.linspace)(low, high, _POINTS)
