"""What the renewals say of demand, and how far a price may therefore move."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .. import calibrate, tables
from ._assumptions import Assumptions
from ._work import Figures, Work, start

_MAX_PRICE_CHANGE = 0.2


def fit_demand(work: Work, renewals: tables.Renewals | None) -> Callable[[], Figures]:
    """Start the fit. Its `status` is `OK` only if it may drive a decision."""
    if renewals is None:
        return lambda: {"status": "SKIPPED", "reason": "It needs a file of --renewals."}
    return start(work.helper, functools.partial(_fit, renewals))


def _fit(renewals: tables.Renewals) -> Figures:
    """No `Program`, because the controls are read as the fit begins."""
    try:
        with jax.enable_x64():
            ratios = renewals.offer / renewals.last_premium
            fit = jax.device_get(calibrate.demand(renewals.lapsed, ratios, renewals.factors))
    except ValueError as refusal:
        return {"status": "INVALID_INPUT", "reason": f"{refusal}."}
    names = "slope", "stderr", "elasticity", "price_range"
    figures: dict[str, Any] = {name: np.asarray(getattr(fit, name)) for name in names}
    verdict = {"status": "OK"} if fit.usable else {"status": "UNUSABLE", "reason": fit.message}
    return verdict | figures | {"controls": list(renewals.factors), "notes": list(fit.notes)}


def price_bounds(demand: Figures, assumed: Assumptions) -> dict[str, float]:
    """The largest cut and the largest rise."""
    fitted, default = demand["status"] == "OK", [_MAX_PRICE_CHANGE]
    if fitted:
        default = np.clip((demand["price_range"] - 1) * [-1, 1], 0, 0.99).tolist()
    bounds = assumed.all("max_price_change", default if fitted else default[0], fitted)
    return {"max_cut": bounds[0], "max_rise": bounds[-1]}
