"""The main job, `jaxprem price`, for use from Python."""

from ._assumptions import PricingError, assumptions_template, read_assumptions
from ._output import check_output, read_summary, summary_json, write
from ._price import price
from ._result import Pricing
from ._screen import screen
from ._simulated import simulated_portfolio, simulated_renewals
from ._work import Program

__all__ = [
    "Pricing",
    "PricingError",
    "Program",
    "assumptions_template",
    "check_output",
    "price",
    "read_assumptions",
    "read_summary",
    "screen",
    "simulated_portfolio",
    "simulated_renewals",
    "summary_json",
    "write",
]
