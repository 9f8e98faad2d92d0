"""What a user waits for at first: each model's bare `solve`, and its gradient, compiling."""

import functools

import jax

import jaxprem as jp
from jaxprem import distributions as dist

from .workload import Workload

TYPES, UNIT = (dist.Exponential(3), dist.Constant(3)), dist.Exponential(1)
EXAMPLES = {  # for each package, the arguments of a model and the name of its answer
    "credibility": ((200, 2105, 42105, 10, 4), "risk"),
    "deductible": ((10_000, 5000, 0.02, dist.LogNormal(1.6, 1.99), *TYPES, 1000), "premium"),
    "competition": ((jp.competition.LinearDemand(2, 1), 0.67, 1, 0.06, 10), "value"),
    "cancellation": ((10, 2, 8, 0.03, 0.1), "value"),
    "stopping": ((3, 1.3, 8, UNIT, UNIT, jp.stopping.ExponentialUtility(0.15), 0.04), "value"),
}


def first_call(name, gradient):
    package, (arguments, field) = getattr(jp, name), EXAMPLES[name]
    model = package.Model(*arguments)

    def answer(model):
        return getattr(package.solve(model), field)

    run = functools.partial(jax.grad(answer) if gradient else answer, model)
    return Workload(f"{name}, one {'gradient' if gradient else 'solve'}", run, [], 0)


WORKLOADS = {
    name + "_gradient" * gradient: functools.partial(first_call, name, gradient)
    for name in EXAMPLES
    for gradient in (False, True)
}
