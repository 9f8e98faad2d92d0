"""Thøgersen (2016), Examples 8 and 9: fire insurance with lognormal losses."""

import dataclasses

import numpy as np

import jaxprem as jp
from jaxprem import deductible, plots
from jaxprem import distributions as dist

FIRES = dist.LogNormal(1.6, 1.99)
DEDUCTIBLES = np.linspace(0, 5000, 101)
CUSTOMERS = [(0.1, 2), (0.1, 3), (0.5, 2), (0.5, 3)]


def run(record):
    model = deductible.Model(10_000, 5000, 0.02, FIRES, dist.Exponential(3), dist.Constant(3), 1000)
    best = deductible.solve(model)
    record.compare("Example 9, most profitable premium", 474.2, best.drift_premium, 0.05)
    record.compare("Example 9, optimal premium", 2458.1, best.premium, 0.05)
    full_cover = dataclasses.replace(model, deductible=0)
    prices = deductible.reservation_price(full_cover, *np.transpose(CUSTOMERS))
    record.compare("Figure 2, top over bottom at K = 0", 7.4, prices[-1] / prices[0], 0.05)

    swept = jp.sweep(deductible.solve, model, {"deductible": DEDUCTIBLES}).values
    record.compare("deductibles to 5,000 with certain ruin", 0, swept.ruin_certain.sum(), 0)
    columns = ("drift_premium", "premium", "customers", "drift", "ruin_ratio")
    record.table("optima", {"deductible": DEDUCTIBLES} | {x: getattr(swept, x) for x in columns})

    record.figure("figure_1", plots.deductible_moments(model, DEDUCTIBLES))
    record.figure("figure_2", plots.deductible_reservation_prices(model, DEDUCTIBLES, CUSTOMERS))
    record.figure("figure_3", plots.deductible_drift(model, DEDUCTIBLES, np.linspace(0, 5000, 101)))
    window = np.linspace(0, 2000, 101), np.linspace(1210, 4750, 101)
    record.figure("figure_4", plots.deductible_ruin_ratio(model, *window))
    record.figure("figure_5", plots.deductible_premiums(model, DEDUCTIBLES))
    record.figure("frontier", plots.deductible_frontier(deductible.frontier(model)))
