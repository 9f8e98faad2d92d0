"""What data cannot tell: the assumptions, their file, and a record of those that were used."""

import difflib
import math
import os
import textwrap
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..numerics import NON_NEGATIVE, POSITIVE, POSITIVE_OR_INFINITE, Domain

FORMAT = 1


class PricingError(ValueError):
    """Input that cannot be priced. The message is one line, with the cause and the remedy."""


class _Key(NamedTuple):
    meaning: str
    domain: Domain
    default: float | str  # a number, or the rule by which it scales with the portfolio
    example: float | None = None
    whole: bool = False


_RATE = Domain(0, 1, includes_lower=True)
_GROUPS = {
    "All models": {
        "horizon": _Key("Periods to plan over", Domain(2, 40, True, True), 5, whole=True),
        "loading": _Key("Premium above expected losses, as a share of them", Domain(-1, 10), 0.1),
        "interest": _Key("Interest for one period", Domain(0, 1), 0.02),
        "capital": _Key("Capital behind the book", POSITIVE, "one period's expected losses", 2e7),
    },
    "Credibility": {
        "large_loss_cap": _Key(
            "A policy's losses in a period count towards its own record up to this; inf for no cap",
            POSITIVE_OR_INFINITE,
            "the 95th percentile of the losses above 0, or three times the average for the "
            "policy's exposure if that is more",
            1e5,
        ),
    },
    "Deductible": {
        "market_size": _Key(
            "Potential customers", POSITIVE, "ten times the policies in force", 1e4
        ),
        "deductible": _Key("Deductible on each claim", NON_NEGATIVE, "the median claim", 1000),
        "limit": _Key(
            "Largest ground-up loss covered; inf for none",
            POSITIVE_OR_INFINITE,
            "the largest claim",
            1e7,
        ),
        "risk_aversion": _Key(
            "Customers' risk aversion: one pays up to her expected claims plus "
            "risk_aversion x interest x their variance / 2",
            POSITIVE,
            "such that she pays up to 50% above her expected claims",
            1e-5,
        ),
        "fixed_cost": _Key("Fixed costs for one period", POSITIVE, "5% of expected losses", 1e6),
        "handling_cost": _Key(
            "Cost of handling a claim", NON_NEGATIVE, "2% of the mean claim", 300
        ),
        "ruin_probability": _Key(
            "Chance of ruin that capital is held against", Domain(0, 1), 0.005
        ),
    },
    "Competition": {
        "loss_ratio": _Key(
            "Claims as a share of the market's average premium",
            POSITIVE,
            "losses over premiums in the file, or without premiums 1 / (1 + loading)",
            0.7,
        ),
        "lapse_rate": _Key(
            "Rate at which policies leave, for one period",
            POSITIVE,
            "fitted to the policies that leave the file, or 0.2 if none do",
            0.2,
        ),
        "demand_cutoff": _Key(
            "Multiple of the market's premium at which nobody buys", Domain(1), 1.5
        ),
        "demand_slope": _Key(
            "New business, as a share of the book in one period, won by cutting the price by the "
            "whole of the market's premium",
            POSITIVE,
            "such that at the market's premium new business just replaces lapses",
            0.4,
        ),
        "min_relative_premium": _Key(
            "Lowest price, as a multiple of the market's", NON_NEGATIVE, 0
        ),
        "market_drift": _Key("Growth of the market's premium in one period", Domain(-1, 1), 0),
        "dividend_rate": _Key("Share of wealth paid out in one period", _RATE, 0.05),
    },
    "Cancellation": {
        "cancel_cost": _Key("Cost of cancelling, as a share of the premium still due", _RATE, 0.03),
    },
    "Stopping": {
        "premium_income": _Key(
            "The book's premiums for one period",
            POSITIVE,
            "expected losses plus the loading",
            2.5e7,
        ),
        "insurer_risk_aversion": _Key(
            "The insurer's utility of capital u is 1 - exp(-insurer_risk_aversion x u)",
            POSITIVE,
            "1 / (2 x capital)",
            2.5e-8,
        ),
        "inflation": _Key("Growth of claim sizes in one period", _RATE, 0),
    },
}
_KEYS = {name: key for group in _GROUPS.values() for name, key in group.items()}


def assumptions_template() -> str:
    """A commented assumptions file that, unedited, gives the defaults."""
    lines = [
        "# Assumptions for `jaxprem price --assumptions FILE`. Every line is optional.",
        "# Money is in the unit of your files, and time in their periods.",
        f"format = {FORMAT}",
    ]
    for title, group in _GROUPS.items():
        lines += ["", f"# ---- {title} ----"]
        for name, key in group.items():
            scaled = isinstance(key.default, str)
            about = f"{key.meaning}. Default: {key.default}." if scaled else f"{key.meaning}."
            setting = f"# {name} = {key.example:.10g}" if scaled else f"{name} = {key.default}"
            lines += ["", *(f"# {line}" for line in textwrap.wrap(about, 90)), setting]
    return "\n".join(lines) + "\n"


def read_assumptions(path: str | os.PathLike[str]) -> dict[str, float]:
    """The assumptions in a TOML file, checked.

    Raises:
        PricingError: If the file cannot be read, or has an unknown key or a value out of range.
    """
    try:
        raw = Path(path).read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")  # as PowerShell's `>` writes
        given = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))
    except OSError as error:
        raise PricingError(f"{path}: {error.strerror}; check the path of --assumptions") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PricingError(f"{path}: {error}; write each line as name = number") from None
    version = given.pop("format", FORMAT)
    if version != FORMAT:
        raise PricingError(
            f"{path}: format {version!r} is not {FORMAT}; a newer jaxprem may read it"
        )
    return _checked(given, str(path))


def _checked(given: Mapping[str, Any], source: str) -> dict[str, float]:
    for name, value in given.items():
        if isinstance(value, dict):
            raise PricingError(f"{source}: remove the line [{name}]; the file has no sections")
        if name not in _KEYS:
            (nearest,) = difflib.get_close_matches(name.lower(), _KEYS, n=1, cutoff=0)
            raise PricingError(f"{source}: unknown key {name!r}; did you mean {nearest!r}?")
        key = _KEYS[name]
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (number and key.domain.contains(value) and not (key.whole and value % 1)):
            kind = "a whole number" if key.whole else "a number"
            raise PricingError(f"{source}: {name} must be {kind} in {key.domain}, got {value!r}")
    return {name: float(value) for name, value in given.items()}


class Assumptions:
    """The user's assumptions over the defaults. It remembers each one that is asked for."""

    def __init__(self, given: Mapping[str, float]) -> None:
        self.given = _checked(given, "assumptions")
        self.used: dict[str, tuple[float, str]] = {}

    def get(self, name: str, default: float | None = None, fitted: bool = False) -> float:
        """An assumption's value. One that scales with the portfolio needs its `default`."""
        value = self.given.get(name, float(_KEYS[name].default if default is None else default))
        self.used[name] = value, "fitted" if fitted and name not in self.given else "assumed"
        return value

    def source(self, name: str) -> str:
        """Whether a used assumption is "fitted" or "assumed"."""
        return self.used[name][1]

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each used or given assumption, in the file's order. An infinite value is `"inf"`."""
        known = {name: (value, "assumed") for name, value in self.given.items()} | self.used
        return {
            name: {
                "value": known[name][0] if math.isfinite(known[name][0]) else "inf",
                "source": known[name][1],
                "given": name in self.given,
                "meaning": key.meaning,
            }
            for name, key in _KEYS.items()
            if name in known
        }
