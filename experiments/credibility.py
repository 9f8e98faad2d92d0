"""Gajek et al. (2007), Example 5: a ten-period policy after four periods of history."""

import numpy as np

from jaxprem import credibility, plots

TABLE_1 = [0, 7.36, 14.15, 20.44, 26.29, 31.72, 36.80, 41.55, 46.00, 50.18]
GOOD, AVERAGE, BAD = 108, 200, 292


def run(record):
    model = credibility.Model(200, 40_000 / 19, 800_000 / 19, periods=10, history=4)
    good, bad = credibility.expected_difference(model, [GOOD, BAD])
    record.compare("Table 1, bad risk", TABLE_1, bad, 0.005)
    record.compare("Table 1, good risk", -np.array(TABLE_1), good, 0.005)
    record.compare("Table 1, total", 274.50, bad.sum(), 0.005)
    record.table("table_1", {"period": range(1, 11), "good": good, "bad": bad})

    # Premiums are linear in the claims, so average claims give average premiums.
    claims = np.outer([GOOD, BAD], np.ones(14))
    multi = np.asarray(credibility.premiums(model, np.full(10, 0.1), claims))
    single = np.asarray(credibility.one_period_premiums(model, claims))
    record.compare("a good risk's total premium", 1457.79, multi[0].sum(), 0.005)
    bought = np.sum(single[0].cumsum() <= multi[0].sum())
    record.compare("one-period premiums that it buys", 8, bought, 0)
    change = 100 * (multi[:, -1] / single[:, -1] - 1)
    record.compare("period 10 against one-period, %", [-31, 21], change, 0.5)

    steady = credibility.Model(200e3, model.between, model.within, periods=10, history=4)
    record.compare("weights as s/mean -> 0", [0.1] * 10, credibility.solve(steady).weights, 1e-6)

    record.figure("figure_1", plots.credibility_premiums(model, [GOOD, AVERAGE, BAD]))
    record.figure("figure_2", plots.credibility_difference(model, [GOOD, AVERAGE, BAD]))
    record.figure("weights", plots.credibility_weights(credibility.solve(model)))
