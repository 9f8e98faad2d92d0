"""The report's charts, each a function that draws on the axes given. Matplotlib loads only then."""

import functools
import importlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ._advice import SHARES
from ._numbers import change, figure, percent
from ._sizes import Sizes, rebuilt
from ._words import QUESTIONS
from ._work import Figures

Chart = Callable[[Any], Any]
_BLUE, _GREY, _AMBER = "#1f5f9e", "#7b8794", "#c77700"
_MOST_POINTS = 1500
_HEADLINES = {
    "deductible": ("Most profitable change", "Today's premium", change),
    "competition": ("Best change in price", "Today's price", change),
    "cancellation": ("Average policies cancelled", "Today: none", percent),
    "stopping": ("Worth of keeping the prices", "Re-pricing now", figure),
}


def charts(
    summary: Figures, policies: dict[str, np.ndarray], sizes: Sizes | None
) -> dict[str, dict[str, Chart]]:
    """Each section's charts, by caption."""
    found: dict[str, dict[str, Chart]] = {
        name: {} for name in ("experience", "indication", "backtest", "calibration", *QUESTIONS)
    }

    def add(section: str, caption: str, draw: Callable[..., Any], *arguments: Any) -> None:
        found[section][caption] = functools.partial(draw, *arguments)

    if len(periods := summary["data"]["experience"]) > 1:
        add("experience", "Experience by period", _experience, periods)
    if "moves" in summary["indication"]:
        add("indication", "Each policy in force, charged against indicated", _against, policies)
        add("indication", "Policies by their indicated change", _moves, summary["indication"])
    if summary["backtest"]["status"] == "OK":
        add("backtest", "Lift, in the periods held out", _lift, summary["backtest"])
    if weights := summary["credibility"].get("weights"):
        add("credibility", "The median policy's multi-period contract", _weights, weights)
    for name in (name for name in _HEADLINES if summary[name]["status"] == "OK"):
        section = summary[name]
        shown = [*section["depends_on"][:2]] or [section["matters_most"]]
        if name == "stopping" and not section["depends_on"]:
            shown = ["premium_income"]
        for key in shown:
            add(name, f"The advice against {key}", _sweep, name, key, section, summary)
    if sizes is not None and not (fit := sizes.chosen or sizes.fits[0])["status"]:
        add(
            "calibration", f"Claim sizes against the fitted {fit['family']}", _quantiles, fit, sizes
        )
    return found


def _style(ax: Any, x: Callable[[Any], str] | None, y: Callable[[Any], str], **labels: str) -> Any:
    for axis, words in ((ax.xaxis, x), (ax.yaxis, y)):
        if words is not None:
            axis.set_major_formatter(
                lambda value, _, words=words: _unabridged(words(round(value, 15)))
            )
            axis.set_minor_formatter(lambda value, _: "")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", frameon=False)
    return ax


def _unabridged(label: str) -> str:
    """0.00002 for 2e-05."""
    return np.format_float_positional(float(label), trim="-") if "e-" in label else label


def _numbers(values: Any) -> np.ndarray:
    return np.array(values, float)


def _experience(periods: list[Figures], ax: Any) -> Any:
    key = "count" if periods[0]["losses"] is None else "losses"
    words, name = percent, "Loss ratio"
    heights = _numbers([row["loss_ratio"] for row in periods])
    if np.isnan(heights).all():
        sizes = _numbers([row["exposure"] or row["policies"] for row in periods])
        heights = _numbers([row[key] for row in periods]) / sizes
        words, name = figure, f"{'Claims' if key == 'count' else 'Losses'} for a unit of exposure"
    ax.bar(range(len(periods)), heights, color=_BLUE, width=0.6)
    ticks = range(0, len(periods), -(-len(periods) // 6))
    # The font may lack a user's letters, and the table beside the chart has them.
    labels = [x if (x := periods[t]["period"]).isascii() else f"#{t + 1}" for t in ticks]
    ax.set_xticks(ticks, [x[:12] if x.isprintable() else "?" for x in labels], parse_math=False)
    return _style(ax, None, words, ylabel=name)


def _against(policies: dict[str, np.ndarray], ax: Any) -> Any:
    charged, indicated = policies["charged"], policies["indicated"]
    shown = np.flatnonzero((policies["in_force"] > 0) & (charged > 0) & (indicated > 0))
    shown = shown[:: shown.size // _MOST_POINTS + 1]
    both = np.append(charged[shown], indicated[shown]) if shown.size else np.ones(1)
    ends = [both.min() / 1.5, both.max() * 1.5]
    if ends[1] > 30 * ends[0]:
        ax.set(xscale="log", yscale="log")
    ax.plot(ends, ends, color=_GREY, linewidth=1, label="No change")
    ax.plot(charged[shown], indicated[shown], ".", color=_BLUE, markersize=3, alpha=0.5)
    return _style(ax, figure, figure, xlabel="Charged", ylabel="Indicated")


def _moves(indication: Figures, ax: Any) -> Any:
    edges = [change(x) for x in indication["moves"]["edges"]]
    between = (f"{a}\nto\n{b}" for a, b in itertools.pairwise(edges))
    labels = [f"below\n{edges[0]}", *between, f"above\n{edges[-1]}"]
    ax.bar(labels, indication["moves"]["policies"], color=_BLUE)
    ax.tick_params(axis="x", labelsize="small")
    return _style(ax, None, figure, ylabel="Policies")


def _lift(backtest: Figures, ax: Any) -> Any:
    ours, theirs = backtest["rating"], backtest["charged"]
    bands = np.arange(len(ours["observed"])) + 1
    ax.bar(bands, _numbers(ours["observed"]), 0.6, color=_BLUE, label="Observed, by the rating")
    ax.plot(bands, _numbers(ours["predicted"]), "o-", color=_AMBER, label="Predicted")
    if theirs:
        label = "Observed, by the premium charged"
        ax.plot(bands, _numbers(theirs["observed"]), "s--", color=_GREY, label=label)
    ax.set_xticks(bands)
    ax.margins(y=0.35)
    ax.set_ylim(bottom=0)
    labels = {"xlabel": "Fifths of the exposure, cheapest first", "ylabel": "Of the average rate"}
    return _style(ax, None, percent, **labels)


def _weights(weights: list[float], ax: Any) -> Any:
    ax.bar(np.arange(len(weights)) + 1, weights, 0.6, color=_BLUE)
    ax.axhline(1 / len(weights), color=_GREY, linewidth=1, label="Equal shares")
    ax.locator_params(axis="x", integer=True)
    return _style(ax, None, percent, xlabel="Period", ylabel="Share due")


def _sweep(name: str, key: str, section: Figures, summary: Figures, ax: Any) -> Any:
    sweep, (title, today, words) = section["sweeps"][key], _HEADLINES[name]
    values, answers = _numbers(sweep["values"]), _numbers(sweep["answers"])
    shown, scale, at = percent if key in SHARES else figure, 1, sweep["at"]
    if key == "risk_aversion":  # two whose own units say nothing
        shown, scale, key = percent, section["markup"] / at, f"{key}, as the mark-up that it gives"
    elif key == "insurer_risk_aversion":
        scale, key = summary["assumptions"]["capital"]["value"], f"{key} × capital"
    ax.axhline(0, color=_GREY, linewidth=1, label=today)
    ax.plot(values * scale, answers, "o-", color=_BLUE, markersize=4, label="Advice")
    here = "Assumed" if sweep["assumed"] else "Today"
    ax.axvline(at * scale, color="black", linestyle=":", label=f"{here}: {shown(at * scale)}")
    if (turn := sweep["reverses_at"]) is not None:
        turn *= scale
        ax.axvline(turn, color=_AMBER, linestyle="--", label=f"Reverses at {shown(turn)}")
    # A small change must look small.
    least = 0.1 * (summary["indication"]["expected_losses"] if words is figure else 1)
    low, high = np.nanmin([0, *answers]), np.nanmax([least, *answers])
    low = min(low, -least) if words is change else low
    ax.set_ylim(low - 0.05 * (high - low), high + 0.1 * (high - low))
    ax.locator_params(axis="x", nbins=5)
    return _style(ax, shown, words, xlabel=key, ylabel=title)


def _quantiles(fit: Figures, sizes: Sizes, ax: Any) -> Any:
    columns = sizes.claims.amount, sizes.claims.deductible, sizes.claims.limit
    importlib.import_module("jaxprem.plots").calibrate_quantiles(rebuilt(fit), *columns, ax=ax)
    ax.locator_params(numticks=6)
    return _style(ax, figure, figure)
