"""The main job, `jaxprem price`, for use from Python."""

from ._assumptions import PricingError, assumptions_template, read_assumptions
from ._output import check_output, read_summary, summary_json, write
from ._price import Pricing, price
from ._simulated import simulated_portfolio
from ._text import screen

__all__ = [
    "Pricing",
    "PricingError",
    "assumptions_template",
    "check_output",
    "price",
    "read_assumptions",
    "read_summary",
    "screen",
    "simulated_portfolio",
    "summary_json",
    "write",
]
