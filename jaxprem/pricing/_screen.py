"""The screen, and the lines that the report shares with it. Any release's summary will do."""

import textwrap
from typing import Any

from ._numbers import figure, listed
from ._words import QUESTIONS

_ALWAYS_SHOWN = "loading", "trend", "development", "expense_ratio", "horizon"


def heading(summary: dict[str, Any]) -> str:
    """What was read."""
    data = summary["data"]
    periods = data["periods"]
    span = (
        f"period {periods[0]}"
        if len(periods) == 1
        else f"{len(periods)} periods ({periods[0]} to {periods[-1]})"
    )
    name = "SIMULATED portfolio, not real data" if summary["simulated"] else data["name"]
    parts = [f"{data['policies']:,} policies ({data['in_force']:,} in force)", span]
    for key, words in (("losses", "losses of"), ("premium", "premiums of")):
        if (total := data.get(key)) is not None:
            parts.append(f"{words} {total:,.0f}" if abs(total) >= 1000 else f"{words} {total:.6g}")
    if (claims := data["claims"] or data.get("count")) is not None:
        parts.append(f"{claims:,.0f} claims")
    if data.get("renewals"):
        parts.append(f"{data['renewals']:,} renewals")
    factors = f"; rated by {listed(data['factors'])}" if data.get("factors") else ""
    return f"{name}: {', '.join(parts)}{factors}"


def sentence(section: dict[str, Any]) -> str:
    """A section's answer, or why there is none."""
    if section["status"] != "OK":
        return ("Skipped. " if section["status"] == "SKIPPED" else "") + section["reason"]
    return section.get("answer") or (  # the first release kept no words for the back-test
        f"Predicting period {section['period']} from those before, the deviance is "
        f"{figure(section['deviance'])} against {figure(section['flat_deviance'])} for a flat rate."
    )


def setting(name: str, entry: dict[str, Any]) -> str:
    """An assumption as a line of its file, to the last digit."""
    return f"{name} = {entry['value']}".removesuffix(".0")


def screen(summary: dict[str, Any], width: int = 100) -> str:
    """The summary as one screen of text."""
    lines = textwrap.wrap(heading(summary), width, break_on_hyphens=False)

    def add(label: str, *paragraphs: str) -> None:
        for paragraph in filter(None, paragraphs):
            indents = {"initial_indent": f"{label:<14}", "subsequent_indent": " " * 14}
            lines.extend(textwrap.wrap(paragraph, width, break_on_hyphens=False, **indents))  # type: ignore[arg-type]
            label = ""

    for names in (["indication"], ["backtest"], QUESTIONS):
        for name in (name for name in names if name in summary):
            lines.extend([""] * (name == next(iter(names))))
            add("Back-test" if name == "backtest" else name.capitalize(), sentence(summary[name]))
    lines.append("")
    entries = summary["assumptions"].items()
    shown = [setting(k, x).replace(" ", "") for k, x in entries if x["given"] or k in _ALWAYS_SHOWN]
    add("Assumed", ", ".join(shown))
    add("Take care", *summary["warnings"])
    # Names and periods are users' text, which must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
