"""The working paper on cancellation: its tables as printed, and at the true optimum."""

import jax
import numpy as np

import jaxprem as jp
from jaxprem import cancellation, plots
from jaxprem.cancellation import Model, evaluate, solve

TABLE_1 = {
    "C1": Model(10, 2, 8, 0.03, 0.10),
    "C2": Model(10, 2, 8, 0.06, 0.10),
    "C3": Model(10, 2, 8, 0.03, 0.15),
    "C4": Model(10, 2, 10, 0.03, 0.10),
    "C5": Model(15, 2, 8, 0.03, 0.10),
}
TABLE_2 = {
    "C1": [8, 10, 12, 14, 16, 18, 20, 22, 23],
    "C2": [8, 10, 13, 15, 17, 19, 21, 23, 24],
    "C3": [9, 11, 13, 15, 17, 20, 22, 24, 25],
    "C4": [8, 10, 12, 15, 17, 19, 21, 23, 24],
    "C5": [8, 10, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 34],
}
NAIVE = [5, 7, 9, 12, 14, 16, 18, 21, 23]
LOADINGS = 0.025 * np.arange(1, 9)
TABLE_3 = {
    "expected_lifetime": [4.3598, 4.4046, 4.5664, 4.6666, 4.7116, 4.7621, 4.8294, 4.8639],
    "expected_claims": [16.8375, 17.0335, 17.7855, 18.2621, 18.4794, 18.7303, 19.0693, 19.2447],
    "expected_surplus": [0.9591, 1.3910, 1.7940, 2.2268, 2.6838, 3.1425, 3.6049, 4.0822],
    "effective_loading": [0.0567, 0.0813, 0.1006, 0.1216, 0.1449, 0.1675, 0.1888, 0.2119],
}
SHIFT = "the printed limits are 2 too high, and 1 in the last period"


def shifted(limits):
    return limits + np.int32([2] * (len(limits) - 1) + [1])


def best_and_printed(model):
    best = solve(model)
    return best, evaluate(model, shifted(best.limits))


def run(record):
    table_2(record)
    table_3(record)
    rates = np.linspace(1, 2.8, 181)
    record.figure("figure_1", plots.cancellation_option(TABLE_1["C1"], rates))


def table_2(record):
    columns = {"t": np.arange(1, 15)}
    for name, model in TABLE_1.items():
        limits = solve(model).limits
        record.compare(f"Table 2, {name}, optimal limits", TABLE_2[name], limits, 0, SHIFT)
        record.compare(f"Table 2, {name}, shifted", TABLE_2[name], shifted(limits), 0)
        for kind, values in (("optimal", limits), ("printed", shifted(limits))):
            columns[f"{name} {kind}"] = [*values.tolist(), *[None] * (15 - model.periods)]
    record.table("table_2", columns)

    model = TABLE_1["C1"]
    naive = cancellation.naive_limits(model)
    record.compare("Table 2, naive limits", NAIVE, naive, 0, "the printed ones are 1 too high")
    record.compare("Table 2, naive limits plus 1", NAIVE, naive + 1, 0)
    rules = {"optimal": solve(model).limits, "naive": naive, "as printed": TABLE_2["C1"]}
    results = jax.vmap(lambda limits: evaluate(model, limits))(np.array(list(rules.values())))
    labels = [f"{x}: surplus {y:.3f}" for x, y in zip(rules, results.expected_surplus, strict=True)]
    record.figure("limits", plots.cancellation_limits(results, labels=labels))


def table_3(record):
    model = Model(5, 4, 4, 0.03, 0.1)
    best, printed = jp.sweep(best_and_printed, model, {"loading": LOADINGS}).values
    for name, published in TABLE_3.items():
        record.compare(f"Table 3, {name}, shifted", published, getattr(printed, name), 5e-5)
        record.compare(f"Table 3, {name}, optimal", published, getattr(best, name), 5e-5, SHIFT)
    loss = 1 - printed.expected_surplus / best.value
    record.note(f"the printed limits give up {loss.min():.1%} to {loss.max():.1%} of the surplus")

    labels = [f"loading {x:.1%}" for x in LOADINGS]
    for kind, result in (("printed", printed), ("optimal", best)):
        columns = {name: getattr(result, name) for name in TABLE_3}
        record.table(f"table_3_{kind}", {"loading": LOADINGS} | columns)
        record.figure(f"figure_2a_{kind}", plots.cancellation_limits(result, labels=labels))
        record.figure(f"figure_2b_{kind}", plots.cancellation_lifetime(result, labels=labels))
