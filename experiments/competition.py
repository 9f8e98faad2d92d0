"""Emms and Haberman (2005), Figures 4 to 7, and a map of the regimes that they describe."""

import matplotlib.pyplot as plt
import numpy as np

import jaxprem as jp
from jaxprem import competition, plots
from jaxprem.competition import LinearDemand, LogNormalMarket, PowerDemand

LINEAR, POWER = LinearDemand(2, 1), PowerDemand(2, 0.256)


def table_1(demand, loss_ratio=0.67, lapse_rate=1, drift=0):
    return competition.Model(demand, loss_ratio, lapse_rate, 0.06, 10, LogNormalMarket(drift=drift))


def run(record):
    power_demand(record)
    linear_demand(record)
    regimes(record)


def power_demand(record):
    best, steady = strategy(record, "figure_4", table_1(POWER))
    record.compare("power: K^(-1/a), where G = κ", 0.5, steady.critical_loss_ratio, 0.05)
    record.compare("power: a withdrawal", True, best.withdrawal, 0)
    rises = best.relative_premium[-1] > best.relative_premium[0]
    why = "the paper's own (28) gives k(T) = aγ/(a − 1) = 1.34"
    record.compare("power: the premium rises with time", False, rises, 0, explained=why)
    panels = {
        "γ": ([0.1, 0.3, 0.5, 0.7, 0.9], lambda x: table_1(POWER, x)),
        "K": ([1, 2, 3, 4], lambda x: table_1(POWER, lapse_rate=0.256 * x)),
        "a": ([2, 4, 6, 8, 10], lambda x: table_1(PowerDemand(x, 0.256))),
    }
    found = sensitivities(record, "figure_5", panels)
    unbounded = [label for label, x in found.items() if x.status == jp.Status.UNBOUNDED]
    why = f"wealth is unbounded without a floor for {', '.join(unbounded)}"
    solved = sum(bool(x.ok) for x in found.values())
    record.compare("Figure 5: curves", len(found), solved, 0, why if unbounded else None)


def linear_demand(record):
    best, steady = strategy(record, "figure_6", table_1(LINEAR))
    record.compare("linear: critical loss ratio", 0.5, steady.critical_loss_ratio, 1e-12)
    why = "the root takes a plus sign, as the solution far from the horizon shows"
    printed = 0.5 - np.sqrt(0.5**2 - 0.5 + 0.5 * 0.67)
    record.compare("linear: steady premium (45)", printed, steady.relative_premium, 5e-5, why)
    rises = (np.diff(best.relative_premium) > 0).all()
    record.compare("linear: a withdrawal, at a rising premium", [1, 1], [best.withdrawal, rises], 0)
    panels = {
        "γ": ([0.4, 0.5, 0.6, 0.7, 0.8], lambda x: table_1(LINEAR, x)),
        "K": ([0.2, 0.25, 0.3, 0.35, 0.4], lambda x: table_1(LINEAR, lapse_rate=2 * x)),
        "b": ([1, 1.1, 1.2, 1.3, 1.4], lambda x: table_1(LinearDemand(2, x))),
        "μT": ([0.1, 0.3, 0.5, 0.7, 0.9], lambda x: table_1(LINEAR, drift=x / 10)),
    }
    found = sensitivities(record, "figure_7", panels)
    growth = [found[f"K = {x:g}"].growth for x in panels["K"][0]]
    record.compare("Figure 7: growth for K below 0.35", [1, 1, 1, 0, 0], growth, 0)
    record.compare("Figure 7: the least K is loss-leading", True, found["K = 0.2"].loss_leading, 0)
    first = found["γ = 0.4"].relative_premium[0]
    record.compare("Figure 7: first premium below the critical γ", 0, first, 0)


def strategy(record, name, model):
    """The adjoint and the premium, beside the long-horizon approximation."""
    best, steady = competition.solve(model), competition.long_horizon(model)
    left, right = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")[1]
    plots.competition_adjoint(best, left, "solution")
    plots.competition_premium(best, right, "solution")
    k = float(steady.relative_premium)
    cost = 2 * k - 1 if model.demand is LINEAR else k / 2  # for which this premium is the best
    for ax, level in ((left, -cost / float(model.lapse_rate)), (right, k)):
        ax.axhline(level, color="grey", linestyle="--", label="long horizon, no dividends")
        ax.legend(fontsize="small")
    record.figure(name, left)
    record.table(name, {x: getattr(best, x) for x in ("times", "adjoint", "relative_premium")})
    return best, steady


def sensitivities(record, name, panels):
    """One panel for each parameter that varies. Returns the solutions by their labels."""
    size, found = (4 * len(panels), 4), {}
    axes = plt.subplots(1, len(panels), figsize=size, layout="constrained")[1]
    for ax, (symbol, (values, model)) in zip(axes, panels.items(), strict=True):
        for x in values:
            label = f"{symbol} = {x:g}"
            best = found[label] = competition.solve(model(x))
            if best.ok:
                plots.competition_premium(best, ax, label)
            else:
                ax.plot([], [], " ", label=f"{label}: {jp.Status(int(best.status)).name.lower()}")
        ax.legend(fontsize="small")
    record.figure(name, ax)
    return found


def regimes(record):
    def both(model):
        return competition.solve(model, [0]), competition.blow_up(model)

    axes = {"loss_ratio": np.linspace(0.2, 1, 64), "lapse_rate": np.linspace(0.1, 1.6, 64)}
    swept = jp.sweep(both, table_1(LINEAR), axes)
    best, limit = swept.values
    record.compare("map: scenarios solved", 64**2, np.sum(best.ok & limit.ok), 0, source="swept")
    shares = [np.mean(x) for x in (best.growth, best.loss_leading, limit.time_to_go < np.inf)]
    record.note(
        "map: {:.0%} grow, {:.0%} loss-lead, {:.0%} need the floor not to blow up".format(*shares)
    )
    record.figure("regimes", plots.competition_regimes(swept))
