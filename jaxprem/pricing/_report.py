"""`report.html`: one page that needs no network."""

import base64
import functools
import io
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from importlib import resources
from typing import Any

import jax
import jinja2

from . import _numbers, _screen
from ._result import Pricing
from ._words import QUESTIONS, drivers_sentence
from ._work import start


def _image(draw: Callable[[Any], Any]) -> str:
    from matplotlib.figure import Figure  # slow to import

    # Fixed margins spare the second drawing that an automatic layout takes.
    canvas, buffer = Figure(figsize=(5.6, 3.5)), io.BytesIO()
    with jax.enable_x64():
        draw(canvas.add_axes((0.17, 0.17, 0.79, 0.8)))
    canvas.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _or_dash(words: Callable[[Any], str]) -> Callable[[Any], str]:
    return lambda x: "–" if x is None else words(x)


def report(pricing: Pricing, helper: Executor | None) -> str:
    """The page, with every chart embedded and all users' text escaped."""
    if isinstance(helper, ThreadPoolExecutor):  # matplotlib is neither safe nor faster in threads
        helper = None
    drawing = {
        section: {x: start(helper, functools.partial(_image, draw)) for x, draw in plots.items()}
        for section, plots in pricing.plots.items()
    }
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    for words in (_numbers.figure, _numbers.percent, _numbers.change):
        environment.filters[words.__name__] = _or_dash(words)
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(source).render(
        summary=pricing.summary,
        text=_screen,
        questions=QUESTIONS,
        drivers=drivers_sentence,
        images={
            section: {caption: fetch() for caption, fetch in images.items()}
            for section, images in drawing.items()
        },
    )
