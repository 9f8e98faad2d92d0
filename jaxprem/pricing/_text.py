"""A summary in words: the paragraphs that the screen and the report share."""

import textwrap
from typing import Any

from ._answer import figure, percent

QUESTIONS = {
    "credibility": "What should each policy pay?",
    "deductible": "Which premium for a deductible?",
    "competition": "How to price against the market?",
    "cancellation": "When to cancel a policy?",
    "stopping": "When to stop and re-price?",
}


def heading(summary: dict[str, Any]) -> str:
    """What was priced."""
    data = summary["data"]
    periods = data["periods"]
    span = periods[0] if len(periods) == 1 else f"{periods[0]} to {periods[-1]}"
    claims = "" if data["claims"] is None else f", {data['claims']:,} claims"
    name = "SIMULATED portfolio, not real data" if summary["simulated"] else data["name"]
    return f"{name}: {data['policies']:,} policies ({data['in_force']:,} in force), {span}{claims}"


def backtest_sentence(backtest: dict[str, Any]) -> str:
    """How the rating did on the last period."""
    if backtest["status"] != "OK":
        return f"Skipped. {backtest['reason']}"
    ours, flat = backtest["deviance"], backtest["flat_deviance"]
    level = ours is not None and abs(ours - flat) <= 1e-9 * flat
    verdict = (
        "credibility wins" if backtest["beats_flat"] else "a tie" if level else "the flat rate wins"
    )
    scores = "infinite" if ours is None else f"{ours:,.5g}"
    return (
        f"Predicting period {backtest['period']} from those before, the deviance is {scores} "
        f"against {flat:,.5g} for a flat rate: {verdict}. Its losses were "
        f"{figure(backtest['observed_losses'])} against {figure(backtest['predicted_losses'])} "
        "predicted."
    )


def answer_sentence(section: dict[str, Any]) -> str:
    """A model's answer, or why there is none."""
    prefix = "Skipped. " if section["status"] == "SKIPPED" else ""
    return section.get("answer") or prefix + section["reason"]


def drivers_sentence(section: dict[str, Any]) -> str:
    """The inputs that move an answer most; empty if none does."""
    moves = [
        f"{x['input']} {'+' if x['elasticity'] > 0 else ''}{percent(x['elasticity'] / 100)} "
        f"({x['source']})"
        for x in section["drivers"]
    ]
    return f"1% more moves {section['drivers_of']}: {', '.join(moves)}." if moves else ""


def assumed_value(entry: dict[str, Any]) -> str:
    """An assumption's value, in short."""
    return figure(float(entry["value"]))


def screen(summary: dict[str, Any], width: int = 100) -> str:
    """The summary as one screen of text."""
    lines = [heading(summary), ""]

    def add(label: str, *paragraphs: str) -> None:
        for paragraph in filter(None, paragraphs):
            lines.extend(
                textwrap.wrap(
                    paragraph,
                    width,
                    initial_indent=f"{label:<14}",
                    subsequent_indent=" " * 14,
                    break_on_hyphens=False,
                )
            )
            label = ""

    add("Fitted", " ".join(summary["calibration"]["findings"]))
    add("Back-test", backtest_sentence(summary["backtest"]))
    for name in QUESTIONS:
        lines.append("")
        add(name.capitalize(), answer_sentence(summary[name]), drivers_sentence(summary[name]))
    lines.append("")
    entries = summary["assumptions"].items()
    add(
        "Assumed",
        ", ".join(f"{k}={assumed_value(x)}" for k, x in entries if x["source"] == "assumed"),
    )
    add("Take care", *summary["warnings"])
    # Names and periods are users' text, which must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
