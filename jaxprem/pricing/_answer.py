"""A section of the summary before it is put into words, and the parts that the decisions share."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Status
from ._work import Figures

_REMEDIES = {
    Status.INVALID_INPUT: "an input is outside the model's range",
    Status.NOT_CONVERGED: "the solver did not reach its tolerance",
    Status.UNBOUNDED: "there is no finite optimum",
    Status.TOO_SMALL: "the problem is too large for the solver's grid",
}


@dataclasses.dataclass
class Answer:
    """Figures for the summary, columns for the policies, and what to take care of."""

    figures: Figures
    warnings: list[str] = dataclasses.field(default_factory=list)
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


class Unanswered(Exception):
    """A model has no answer for this portfolio; the others go on."""

    def __init__(self, reason: str, status: str = "SKIPPED") -> None:
        super().__init__(reason, status)
        self.figures = {"status": status, "reason": reason}


def deferred(ask: Callable[..., Callable[[], Any]], *arguments: Any) -> Callable[[], Any]:
    """`ask(*arguments)`, which starts some work. If it cannot, fetching the result says so."""
    try:
        return ask(*arguments)
    except Unanswered as gap:
        reason = gap

    def refuse() -> None:
        raise reason

    return refuse


def solved(result: Figures, advice: str) -> Figures:
    """`result`, unless it failed. `advice` is the remedy."""
    if (status := Status(int(result["status"]))) != Status.OK:
        raise Unanswered(f"No answer: {_REMEDIES[status]}. {advice}", status.name)
    return result


def today(decision: Figures) -> Figures:
    """The book, as a `portfolio.Decision` gives it."""
    return {name: decision[name] for name in ("premium_income", "expected_losses")}


def drivers(of: str, value: float, slopes: list[tuple[str, float, str]]) -> Figures:
    """The three largest elasticities, from (input, derivative in its log, source)."""
    moves = [(name, slope / abs(value), source) for name, slope, source in slopes if value]
    moving = [x for x in moves if math.isfinite(x[1]) and abs(x[1]) > 1e-6]
    strongest = sorted(moving, key=lambda x: -abs(x[1]))[:3]
    return {
        "drivers_of": of,
        "drivers": [{"input": n, "elasticity": e, "source": s} for n, e, s in strongest],
    }


class Swept(NamedTuple):
    """An input's sweep. It is shown as the assumption `name`, at `scale` × its value + `shift`."""

    name: str
    points: np.ndarray
    scale: float = 1
    shift: float = 0
    assumed: bool = True  # a known input's sweep is shown, but the advice does not depend on it


def ranges(swept: Mapping[str, Swept]) -> dict[str, np.ndarray]:
    """The sweeps, as `portfolio.stress` takes them."""
    return {key: x.points for key, x in swept.items()}


def dependence(
    stress: Figures,
    inputs: Mapping[str, float],
    swept: Mapping[str, Swept],
    advice: Mapping[int, str],
    headline: Callable[[Figures], np.ndarray],
) -> Figures:
    """The advice in a word, each sweep of the `headline`, and the assumptions that decide."""
    sweeps = {}
    for key, x in swept.items():
        reversal = stress["reversals"][key]
        sweeps[x.name] = {
            "assumed": x.assumed,
            "at": inputs[key] * x.scale + x.shift,
            "values": x.points * x.scale + x.shift,
            "answers": headline(stress["sweeps"][key]),
            "reverses_at": reversal * x.scale + x.shift,
            "to": None if np.isnan(reversal) else advice[int(stress["reversed_advice"][key])],
        }

    def weight(name: str) -> tuple[bool, float]:
        answers = sweeps[name]["answers"]
        finite = answers[np.isfinite(answers)]
        return sweeps[name]["to"] is not None, round(np.ptp(finite), 9) if finite.size else 0

    ranked = sorted((x.name for x in swept.values() if x.assumed), key=weight, reverse=True)
    return {
        "advice": advice[int(stress["base"]["advice"])],
        "depends_on": [name for name in ranked if sweeps[name]["to"]],
        "matters_most": ranked[0] if any(weight(ranked[0])) else next(iter(sweeps)),
        "sweeps": sweeps,
    }
