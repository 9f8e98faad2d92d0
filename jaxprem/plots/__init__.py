"""Figures. Each function takes a result or a model and optional axes, and returns the axes."""

from ._calibrate import calibrate_quantiles
from ._cancellation import cancellation_lifetime, cancellation_limits, cancellation_option
from ._competition import (
    competition_adjoint,
    competition_book,
    competition_paths,
    competition_premium,
    competition_regimes,
    competition_rule,
)
from ._credibility import credibility_difference, credibility_premiums, credibility_weights
from ._deductible import (
    deductible_drift,
    deductible_frontier,
    deductible_moments,
    deductible_premiums,
    deductible_reservation_prices,
    deductible_ruin_ratio,
)
from ._ruin import ruin_curve
from ._stopping import stopping_convergence, stopping_outcome, stopping_paths, stopping_region
from ._tariff import tariff_relativities

__all__ = [
    "calibrate_quantiles",
    "cancellation_lifetime",
    "cancellation_limits",
    "cancellation_option",
    "competition_adjoint",
    "competition_book",
    "competition_paths",
    "competition_premium",
    "competition_regimes",
    "competition_rule",
    "credibility_difference",
    "credibility_premiums",
    "credibility_weights",
    "deductible_drift",
    "deductible_frontier",
    "deductible_moments",
    "deductible_premiums",
    "deductible_reservation_prices",
    "deductible_ruin_ratio",
    "ruin_curve",
    "stopping_convergence",
    "stopping_outcome",
    "stopping_paths",
    "stopping_region",
    "tariff_relativities",
]
