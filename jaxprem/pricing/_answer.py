"""One model's answer, in the form that the screen, the summary and the report all share."""

import dataclasses
import functools
import importlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from ..numerics import Result, Status, replace_fields, select_fields, with_float_fields

_REMEDIES = {
    Status.INVALID_INPUT: "an input is outside the model's range",
    Status.NOT_CONVERGED: "the solver did not reach its tolerance",
    Status.UNBOUNDED: "there is no finite optimum",
    Status.TOO_SMALL: "the problem is too large for the solver's grid",
}


@dataclasses.dataclass
class Answer:
    """Sentences for people, figures for programs, and what moves the main figure.

    `drivers` holds (name, elasticity, "fitted" or "assumed"). Each plot draws on the axes given.
    """

    sentences: list[str]
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    driven: str = ""
    drivers: list[tuple[str, float, str]] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    plots: dict[str, Callable[[Any], Any]] = dataclasses.field(default_factory=dict)
    status: str = "OK"

    def summary(self) -> dict[str, Any]:
        """The answer as it stands in `summary.json`, with its three strongest drivers."""
        moving = [x for x in self.drivers if math.isfinite(x[1]) and abs(x[1]) > 1e-6]
        strongest = sorted(moving, key=lambda x: -abs(x[1]))[:3]
        text = " ".join(self.sentences)
        return {
            "status": self.status,
            "answer" if self.status == "OK" else "reason": text,
            **self.figures,
            "drivers_of": self.driven,
            "drivers": [{"input": n, "elasticity": e, "source": s} for n, e, s in strongest],
        }


class Unanswered(Exception):
    """A model has no answer for this portfolio; the others go on."""

    def __init__(self, reason: str, status: str = "SKIPPED") -> None:
        super().__init__(reason, status)
        self.answer = Answer([reason], status=status)


class Solved(NamedTuple):
    """A solution, its headline figure, and that figure's derivatives and elasticities by input."""

    best: Any
    headline: float
    slopes: dict[str, float]
    moves: dict[str, float]


def solve_with_drivers(
    fn: Callable[[Any], tuple[Result, Array]], x: Any, names: Sequence[str], advice: str
) -> Solved:
    """Run `fn`, which gives a solution and its headline. `advice` is the remedy if it fails."""
    x = with_float_fields(x)
    point = {name: field.value for name, field in select_fields(x, names).items()}
    (headline, best), gradient = _differentiate(fn, x, point)
    status, headline = Status(int(best.status)), float(headline)
    if status != Status.OK:
        raise Unanswered(f"No answer: {_REMEDIES[status]}. {advice}", status.name)
    slopes, moves = {}, {}
    for name in names:
        at, slope = np.nan_to_num(point[name], posinf=0), np.asarray(gradient[name])
        slopes[name] = float(slope.sum())
        moves[name] = float(np.vdot(at, slope)) / headline if headline else math.nan
    return Solved(best, headline, slopes, moves)


@eqx.filter_jit
def _differentiate(fn: Callable[[Any], tuple[Result, Array]], x: Any, point: Any) -> Any:
    """One reverse pass for the headline alone, which compiles much faster than `sensitivity`."""

    def headline(point: dict[str, Array]) -> tuple[Array, Result]:
        best, number = fn(replace_fields(x, point))
        return number, best

    return eqx.filter_value_and_grad(headline, has_aux=True)(point)


def standard_error(parts: Iterable[tuple[Iterable[Any], Any]]) -> float:
    """The delta method over independent fits, each given as (gradient, covariance)."""
    pairs = [(np.array(list(gradient), float), np.asarray(matrix)) for gradient, matrix in parts]
    return math.sqrt(max(sum(g @ matrix @ g for g, matrix in pairs), 0)) if pairs else math.nan


def figure(x: Any) -> str:
    """A number as an actuary would say it: 21.7m, 15,586, 0.413."""
    x = float(x)
    if not math.isfinite(x):
        return "infinite" if math.isinf(x) else "unknown"
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if size <= abs(x) < 1e15:
            return figure(x / size) + suffix
    return f"{x:,.0f}" if 99.95 <= abs(x) < 1e15 else f"{x:.3g}"


def with_error(x: Any, stderr: float) -> str:
    """A figure and, where one is known, its standard error."""
    return f"{figure(x)} (s.e. {figure(stderr)})" if math.isfinite(stderr) else figure(x)


def percent(x: Any) -> str:
    """A share as a percentage, to three digits."""
    return f"{figure(100 * float(x))}%"


def chance(x: Any) -> str:
    """A probability, without digits that no model of a real book deserves."""
    return percent(x) if x >= 1e-4 else "below 0.01%"


def plot(name: str, *arguments: Any) -> Callable[[Any], Any]:
    """A function of `jaxprem.plots`, waiting for its axes. Matplotlib loads only then."""
    return functools.partial(_draw, name, arguments)


def _draw(name: str, arguments: tuple[Any, ...], ax: Any) -> Any:
    return getattr(importlib.import_module("jaxprem.plots"), name)(*arguments, ax=ax)
