"""Figures of the stopping model."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .. import stopping
from ..numerics import Simulation
from ._axes import axes

_STOP, _RUIN = "tab:orange", "tab:red"
_CELLS = 128


def stopping_region(
    solution: stopping.Solution, ax: Axes | None = None, *, claims_left: int | None = None
) -> Axes:
    """Where to stop just after a claim, and elsewhere how long to wait, in all reachable states."""
    ax = axes(ax, solution)
    model = solution.model
    edges = np.linspace(0, 1, _CELLS + 1)
    times = float(model.horizon) * edges
    rate = float(model.interest)
    annuity = np.expm1(rate * times) / rate if rate else times
    unclaimed = float(model.capital) * np.exp(rate * times) + float(model.premium_rate) * annuity
    capitals = np.outer(edges, unclaimed)

    def middle(x: np.ndarray) -> np.ndarray:
        return (x[..., 1:] + x[..., :-1]) / 2

    centres = np.outer(middle(edges), middle(unclaimed))
    waits = np.asarray(solution.wait(centres, middle(times), claims_left))
    mesh = ax.pcolormesh(
        np.broadcast_to(times, capitals.shape),
        capitals,
        np.where(waits == 0, -1, waits),
        cmap=colormaps["Blues"].with_extremes(under=_STOP),
        vmin=0,
        vmax=waits.max(initial=0, where=waits > 0) or float(model.horizon),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="Wait, unless a claim comes")
    (line,) = ax.plot(times, unclaimed, color="black", label="capital without claims")
    region = [Patch(color=_STOP, label="stop at once")] if (waits == 0).any() else []
    ax.legend(handles=[line, *region], fontsize="small", loc="upper left")
    ax.set(xlabel="Time of the last claim", ylabel="Capital just after it")
    return ax


def stopping_convergence(
    limited: stopping.Solution, unlimited: stopping.Solution, ax: Axes | None = None
) -> Axes:
    """The value with at most 0, 1, ..., `max_claims` claims, beside the value without a bound."""
    if limited.values_by_claims is None or unlimited.values_by_claims is not None:
        raise ValueError("pass a solution with max_claims, and then one without")
    ax = axes(ax, limited, unlimited)
    ax.plot(np.asarray(limited.values_by_claims), "o-", label="at most K claims")
    ax.axhline(float(unlimited.value), color="grey", linestyle="--", label="no bound")
    ax.set(xlabel="Claims allowed, K", ylabel="Expected utility")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small", loc="lower right")
    return ax


def stopping_outcome(outcome: stopping.Outcome, ax: Axes | None = None) -> Axes:
    """The probability of having stopped, and of having been ruined, by each time."""
    ax = axes(ax, outcome)
    times = np.asarray(outcome.times)
    ax.plot(times, np.cumsum(np.asarray(outcome.stop_pmf)), color=_STOP, label="stopped")
    ax.plot(times, np.cumsum(np.asarray(outcome.ruin_pmf)), color=_RUIN, label="ruined")
    ax.set(xlabel="Time", ylabel="Probability so far")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(fontsize="small", loc="upper left")
    return ax


def stopping_paths(simulation: Simulation, ax: Axes | None = None) -> Axes:
    """The capital along each path that `simulate` kept, and how the path ended."""
    if "ruined" not in simulation.paths:
        raise ValueError("there are no paths to draw: pass keep to stopping.simulate")
    ax = axes(ax, simulation)
    paths = {name: np.asarray(x) for name, x in simulation.paths.items()}
    ends, left, ruined = paths["end_time"], paths["end_capital"], paths["ruined"]
    for times, capital, end, last in zip(paths["times"], paths["capital"], ends, left, strict=True):
        before = times < end
        ax.plot([*times[before], end], [*capital[before], last], color="grey", linewidth=0.7)
    ax.plot(ends[~ruined], left[~ruined], "o", color=_STOP, label="stopped")
    ax.plot(ends[ruined], left[ruined], "x", color=_RUIN, label="ruined")
    ax.set(xlabel="Time", ylabel="Capital")
    ax.legend(fontsize="small", loc="upper left")
    return ax
