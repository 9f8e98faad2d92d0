"""`report.html`: one page that needs no network."""

import base64
import io
from collections.abc import Callable
from concurrent.futures import Executor
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from . import _text
from ._answer import figure, percent
from ._work import start

if TYPE_CHECKING:
    from ._price import Pricing

_LARGEST = 15
_HELPED = ("cancellation", "stopping")  # the sections that take half of the drawing


def _image(draw: Callable[[Any], Any]) -> str:
    from matplotlib.figure import Figure  # slow to import

    canvas, buffer = Figure(figsize=(5.6, 3.6), layout="constrained"), io.BytesIO()
    draw(canvas.subplots())
    canvas.savefig(buffer, format="png", dpi=120, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def report(pricing: "Pricing", helper: Executor | None) -> str:
    """The page, with every figure embedded and all users' text escaped."""
    drawing = {
        section: {
            caption: start(helper if section in _HELPED else None, _image, draw)
            for caption, draw in plots.items()
        }
        for section, plots in pricing.plots.items()
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["figure"] = lambda x: "–" if x is None else figure(x)
    environment.filters["percent"] = lambda x: "–" if x is None else percent(x)
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    policies = pricing.policies
    largest = np.argsort(-np.nan_to_num(policies["premium"]) * policies["in_force"])[:_LARGEST]
    return environment.from_string(source).render(
        summary=pricing.summary,
        text=_text,
        images={
            section: {caption: fetch() for caption, fetch in images.items()}
            for section, images in drawing.items()
        },
        largest=[{name: column[i] for name, column in policies.items()} for i in largest],
    )
