"""Tariffs: plain fits of two public books beside glum's, and default fits of growing books.

Every time includes reading the data frame. The public books are read from the folder that
`JAXPREM_DATA` names, and are left out without it.
"""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd

import jaxprem as jp

from .workload import Peer, Workload


def _plain(title, factors, counts, exposures):
    from glum import GeneralizedLinearRegressor

    def ours():
        return jp.calibrate.tariff(
            counts, factors, exposures=exposures, shrink=False, smooth=False
        ).rates

    def theirs():
        model = GeneralizedLinearRegressor(
            family="poisson", alpha=0, drop_first=True, gradient_tol=1e-8
        )
        return model.fit(factors, counts / exposures, sample_weight=exposures).predict(factors)

    return Workload(title, ours, [Peer("glum", theirs, must=1 / 3)], rtol=1e-4)


def _read(name):
    return pd.read_csv(Path(os.environ["JAXPREM_DATA"]) / name)


def french():
    book = _read("french_motor.csv.gz")
    factors = book[["Usage", "VehType", "VehPower"]].astype("category")
    return _plain(
        "plain GLM, French motor: 366,354 rows, 3 factors", factors, book.NbClaim, book.Expo
    )


def belgian():
    book = _read("belgian_motor.csv.gz")
    levels = book[["coverage", "sex", "fuel", "use", "fleet"]].astype("category")
    factors = levels.join(book[["ageph", "bm", "power", "agec"]].astype(float))
    return _plain(
        "plain GLM, Belgian motor: 163,212 rows, 9 factors", factors, book.nclaims, book.expo
    )


def postcodes(rows):
    """Five years of each policy, rated by 5,000 postcodes, a vehicle group and the driver's age."""
    rng = np.random.default_rng(0)
    policies, years = np.divmod(np.arange(rows), 5)
    postcode, vehicle, age = (rng.integers(0, n, rows // 5)[policies] for n in (5000, 10, 60))
    age = 18.0 + age + years
    log_rates = rng.normal(-2, 0.2, 5000)[postcode] + 0.05 * vehicle + np.exp((18 - age) / 8)
    counts = rng.poisson(np.exp(log_rates) * rng.gamma(2, 0.5, rows // 5)[policies])
    factors = {"postcode": pd.Categorical(postcode), "vehicle": vehicle, "age": age}

    def ours():
        fit = jp.calibrate.tariff(counts, factors, policies)
        assert abs(fit.between - 0.5) < 0.05
        return fit.between

    return Workload(f"default tariff, {rows:,} rows and 5,000 postcodes", ours, [], rtol=0)


WORKLOADS = {"french": french, "belgian": belgian} if "JAXPREM_DATA" in os.environ else {}
WORKLOADS |= {f"rows_{rows}": functools.partial(postcodes, rows) for rows in (500_000, 5_000_000)}
