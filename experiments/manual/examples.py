"""Run a page's `python` blocks, and hold what they print against the `text` block after each."""

import contextlib
import io
import re
from decimal import Decimal
from typing import NamedTuple

import jax
import matplotlib.pyplot as plt

_EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?P<shown>(?s:.*?))^```\n)?"
    r"(?:\n!\[.*\]\((?P<figure>.+)\)\n)?",
    re.MULTILINE,
)
_NUMBER = r"-?\d+(?:,\d{3})*(?:\.(?!\.)\d*)?(?:e[-+]?\d+)?"


class Run(NamedTuple):
    """An example, as a match with the groups `code`, `shown` and `figure`, and what it gave."""

    example: re.Match
    printed: str
    figure: plt.Figure | None


def examples(page):
    return list(_EXAMPLE.finditer(page.read_text("utf-8")))


def run(page):
    """Run the examples of a page in order, in one namespace, with a reader's JAX settings."""
    found, names, runs = examples(page), {"__name__": "example"}, []
    with (
        jax.enable_x64(any("jax_enable_x64" in example["code"] for example in found)),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        for example in found:
            above = "\n" * example.string.count("\n", 0, example.start("code"))  # for tracebacks
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(above + example["code"], str(page), "exec"), names)
            runs.append(Run(example, printed.getvalue(), plt.gcf() if plt.get_fignums() else None))
            plt.close("all")
    return runs


def agrees(shown, printed):
    """Whether `printed` is what the page shows, where `...` stands for anything.

    Spacing is free. A number may be off by one unit in the last digit shown, unless it is printed
    as a whole number below 100.
    """
    tokens = re.findall(rf"\.\.\.|{_NUMBER}|\S", shown)
    numbers = [token for token in tokens if re.fullmatch(_NUMBER, token)]
    patterns = {"...": ".*?"} | dict.fromkeys(numbers, f"((?>{_NUMBER}))")
    match = re.fullmatch(
        r"\s*".join(patterns.get(token, re.escape(token)) for token in tokens),
        printed.strip(),
        re.DOTALL,
    )
    return match is not None and all(map(_close, numbers, match.groups()))


def _close(shown, printed):
    expected, found = (Decimal(x.replace(",", "")) for x in (shown, printed))
    exact = re.fullmatch(r"-?\d\d?", printed)
    return abs(found - expected) <= (
        0 if exact else Decimal(1).scaleb(expected.as_tuple().exponent)
    )


def outdated(runs):
    """The runs whose output is not what their page shows."""
    shown = [one for one in runs if one.example["shown"] is not None]
    return [one for one in shown if not agrees(one.example["shown"], one.printed)]
