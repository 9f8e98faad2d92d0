"""Ruin probabilities by routes that share nothing with the library."""

import itertools
import math

import mpmath
import numpy as np
from scipy import integrate, linalg, optimize, stats
from scipy.special import ive


def exponential(rho, u):
    """Claims of mean 1."""
    return rho * np.exp(-(1 - rho) * u)


def exponential_within(rho, u, t):
    """Claims of mean 1 and premiums at rate 1: the density of the time of ruin, integrated."""

    def density(s):
        z = 2 * math.sqrt(rho * s * (s + u))
        bessel = (u * ive(0, z) + 2 * s / z * ive(1, z)) / (s + u)
        return rho * math.exp(-((math.sqrt(s + u) - math.sqrt(rho * s)) ** 2)) * bessel

    edges = np.union1d(np.geomspace(min(t, 1) / 100, t, 40), np.linspace(0, t, 20))
    parts = itertools.pairwise(edges)
    return sum(integrate.quad(density, a, b, epsabs=1e-300, epsrel=1e-10)[0] for a, b in parts)


def phase_type(start, generator, intensity, u):
    """The matrix-exponential formula, for claim_rate/premium_rate = `intensity`."""
    start, generator = np.asarray(start, float), np.asarray(generator, float)
    ladder = -intensity * start @ np.linalg.inv(generator)
    total = generator - np.outer(generator.sum(1), ladder)
    return np.array([(ladder @ linalg.expm(total * x)).sum() for x in np.atleast_1d(u)])


def pareto(shape, rho, u):
    """Claims Pareto(shape, 1): the transform, inverted on Talbot's contour in many digits."""

    def transform(s):
        ladder = (shape - 1) * mpmath.exp(s) * mpmath.expint(shape, s)
        return rho * (1 - ladder) / (s * (1 - rho * ladder))

    with mpmath.workdps(25):
        return float(mpmath.invertlaplace(transform, u, method="talbot"))


def constant(rho, u):
    """Claims of 1: Erlang's waiting time of the M/D/1 queue."""
    with mpmath.workdps(30 + int(u)):
        gaps = [rho * (k - mpmath.mpf(u)) for k in range(int(u) + 1)]
        terms = (x**k / mpmath.factorial(k) * mpmath.exp(-x) for k, x in enumerate(gaps))
        return float(1 - (1 - mpmath.mpf(rho)) * mpmath.fsum(terms))


def whole_claims_within(masses, intensity, u, t):
    """Claims of 1, 2, ... and premiums at rate 1, stepped from one whole reserve to the next."""
    levels = np.concatenate([np.arange(math.floor(u) + 1, u + t), [u + t]])
    alive, before, ruined = np.ones(1), u, 0.0
    for level in levels:
        total, power = np.zeros(30 * len(masses)), np.ones(1)
        for chance in stats.poisson.pmf(np.arange(30), intensity * (level - before)):
            total[: power.size] += chance * power
            power = np.convolve(power, [0, *masses])
        alive, most = np.convolve(alive, total), math.floor(before)
        ruined += alive[most + 1 :].sum()
        alive, before = alive[: most + 1], level
    return ruined


def sample_within(amounts, intensity, u, t):
    """Equally likely claims and premiums at rate 1, summed over every order of a few claims."""
    survives = 1.0
    for count in range(1, int((u + t) / min(amounts)) + 1):
        for claims in itertools.product(amounts, repeat=count):
            earliest = np.maximum(np.cumsum(claims) - u, 0)
            if earliest[-1] < t:
                volume = np.polynomial.Polynomial(1)
                for time in earliest:
                    volume = volume.integ(lbnd=time)
                survives += (intensity / len(amounts)) ** count * volume(t)
    return 1 - math.exp(-intensity * t) * survives


def by_trapezoid(stop_loss, intensity, u, cells=2000):
    """The renewal equation with a kernel of exact cell masses, extrapolated from two grids."""

    def solve(n):
        forcing = intensity * stop_loss(np.linspace(0, u, n + 1))
        masses, psi = -np.diff(forcing), forcing.copy()
        for k in range(1, n + 1):
            known = masses[:k] @ psi[k - 1 :: -1] + masses[1:k] @ psi[k - 1 : 0 : -1]
            psi[k] = (forcing[k] + known / 2) / (1 - masses[0] / 2)
        return psi[-1]

    return (4 * solve(2 * cells) - solve(cells)) / 3


def lundberg(amounts, intensity):
    """R and the constant of Cramér's C·e^{−Ru}, for equally likely claims."""
    rho = intensity * amounts.mean()

    def miss(r):
        return intensity * np.expm1(r * amounts).mean() / r - 1

    r = optimize.brentq(miss, 1e-9 / amounts.max(), 50 / amounts.max(), xtol=1e-300, rtol=1e-15)
    return r, (1 - rho) / (intensity * (amounts * np.exp(r * amounts)).mean() - 1)


def simulated(draw, claim_rate, premium_rate, u, t, paths, seed=0):
    """The share of paths that are ruined, and its standard error."""
    rng = np.random.default_rng(seed)
    most = int(claim_rate * t + 8 * math.sqrt(claim_rate * t) + 10)
    times = rng.exponential(1 / claim_rate, (paths, most)).cumsum(1)
    paid = np.where(times <= t, draw(rng, (paths, most)), 0).cumsum(1)
    share = (u + premium_rate * np.minimum(times, t) < paid).any(1).mean()
    return share, math.sqrt(share * (1 - share) / paths)
