"""Parameters recovered from noisy simulated observations, through the solvers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from jaxprem import calibrate, cancellation, competition, deductible, plots
from jaxprem import distributions as dist


def run(record):
    axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")[1].ravel()
    for recover, ax in zip(RECOVERIES, axes, strict=True):
        recover(record, np.random.default_rng(0), ax)
        ax.legend(fontsize="small")
    record.figure("recovered", axes[0])
    premium_error(record, np.random.default_rng(0))


def demand(record, rng, ax):
    """From ten years of an insurer's premiums and exposures, each seen with 2% noise."""
    times = np.linspace(0, 10, 41)

    def paths(model):
        solution = competition.solve(model, times)
        return jnp.log(jnp.stack([solution.relative_premium, solution.exposure]))

    def insurer(slope, cutoff):
        return competition.Model(competition.LinearDemand(slope, cutoff), 0.67, 1, 0.06, 10)

    seen = paths(insurer(2, 1)) + rng.normal(0, 0.02, (2, times.size))
    free = ["demand.slope", "demand.cutoff"]
    model = calibrate.fit(lambda m: ((paths(m) - seen) ** 2).sum(), insurer(1, 1.2), free).model
    found = [model.demand.slope, model.demand.cutoff]
    record.compare("demand: slope, cutoff", [2, 1], found, [0.1, 0.015], source="true")
    for name, points, line in zip(
        ["relative premium", "exposure"], seen, paths(model), strict=True
    ):
        (drawn,) = ax.semilogy(times, np.exp(line), label=name)
        ax.plot(times, np.exp(points), ".", color=drawn.get_color())
    ax.set(title="Demand", xlabel="Years", ylabel="Premium over market's; exposure over start's")


def risk_aversion(record, rng, ax):
    """From the buyers among 10,000 people offered each of five prices at three deductibles."""
    deductibles, prices = np.array([0.0, 500, 1000]), np.linspace(100, 900, 5)

    def take_up(model):
        def at(amount):
            offer = eqx.tree_at(lambda m: m.deductible, model, amount)
            return deductible.portfolio(offer, prices).customers / model.size

        return jax.vmap(at)(deductibles)

    def customers(aversion):
        claims, rates = dist.Exponential(1 / 500), dist.Exponential(3)
        return deductible.Model(10_000, 5000, 0.02, claims, rates, dist.Constant(aversion), 0)

    buyers = rng.binomial(10_000, take_up(customers(0.3))).astype(float)

    def loss(model):
        share = take_up(model)
        return -(buyers * jnp.log(share) + (10_000 - buyers) * jnp.log1p(-share)).sum()

    model = calibrate.fit(loss, customers(3), ["risk_aversion.value"]).model
    record.compare("risk aversion", 0.3, model.risk_aversion.value, 0.01, source="true")
    for amount, points, line in zip(deductibles, buyers, take_up(model), strict=True):
        (drawn,) = ax.plot(prices, line, label=f"deductible {amount:,.0f}")
        ax.plot(prices, points / 10_000, "o", color=drawn.get_color())
    ax.set(title="Risk aversion", xlabel="Premium", ylabel="Share who buy")


def market(record, rng, ax):
    """From a hundred years of monthly prices."""
    times = np.arange(1201) / 12
    prices = competition.MeanRevertingMarket(80, 100, 1, 0.15).sample(jax.random.key(0), times)
    start = competition.MeanRevertingMarket(80, 50, 0.1, 0.5)
    free = ["level", "speed", "volatility"]
    model = calibrate.fit(lambda m: -m.log_likelihood(prices, times), start, free).model
    found = [getattr(model, name) for name in free]
    # Three standard errors of each estimate.
    tolerances = [4.5, 0.42, 0.0092]
    record.compare("market: " + ", ".join(free), [100, 1, 0.15], found, tolerances, source="true")
    ax.plot(times, prices, linewidth=0.7, label="observed")
    ax.axhline(model.level, color="black", label="fitted level")
    ax.set(title="Mean-reverting market", xlabel="Years", ylabel="Price")


def prior(record, rng, ax):
    """From the value of a cancellable contract at nine loadings, each quoted with 1% noise."""
    loadings = np.linspace(0, 0.2, 9)

    def values(model):
        def at(loading):
            return cancellation.solve(eqx.tree_at(lambda m: m.loading, model, loading)).value

        return jax.vmap(at)(loadings)

    def contract(rate, weight):
        return cancellation.Model(10, rate, weight, cancel_cost=0.03, loading=0.2)

    seen = values(contract(2, 8)) * rng.normal(1, 0.01, loadings.size)
    free = ["prior_rate", "prior_weight"]
    model = calibrate.fit(lambda m: ((values(m) / seen - 1) ** 2).sum(), contract(1, 3), free).model
    found = [model.prior_rate, model.prior_weight]
    record.compare("prior: rate, weight", [2, 8], found, [0.06, 0.5], source="true")
    ax.plot(loadings, values(model), label="fitted")
    ax.plot(loadings, seen, "o", label="observed")
    ax.set(
        title="Prior of a cancellable contract", xlabel="Loading", ylabel="Value, in mean claims"
    )


RECOVERIES = [demand, risk_aversion, market, prior]


def premium_error(record, rng):
    """The optimal premium's standard error, by gradient and by resampling 5,000 claims."""
    losses = rng.lognormal(6, 1, 10_000)
    losses = losses[losses >= 400][:5000]

    def premium(claims):
        types = dist.Exponential(3), dist.Constant(0.3)
        return deductible.solve(deductible.Model(10_000, 5000, 0.02, claims, *types, 400)).premium

    fit = calibrate.severity(dist.LogNormal, losses, 400)
    estimate = jax.jit(lambda fit: calibrate.propagate(premium, fit))(fit)
    resampled = calibrate.bootstrap(
        lambda x: premium(calibrate.severity(dist.LogNormal, x, 400).distribution),
        losses,
        jax.random.key(1),
    )
    label = f"standard error of the premium {estimate.value:,.0f}"
    error = resampled.stderr
    record.compare(label, error, estimate.stderr, 0.1 * error, source="bootstrap")
    record.figure("quantiles", plots.calibrate_quantiles(fit, losses, 400))
