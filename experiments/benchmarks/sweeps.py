"""What a sweep itself costs: its time should grow linearly, and its memory only by its results."""

import functools

import numpy as np

import jaxprem as jp

from .workload import Workload


def risk(model):
    return jp.credibility.solve(model).risk


def grid(rows):
    model = jp.credibility.Model(1, 0.5, 2, periods=10)
    values = {"between": np.linspace(0.1, 1, rows), "within": np.linspace(1, 5, 1000)}
    title = f"credibility risk over a grid of {rows * 1000:,} scenarios"
    return Workload(title, lambda: jp.sweep(risk, model, values, progress=False).values, [], 0)


WORKLOADS = {
    "million": functools.partial(grid, 1000),
    "ten_million": functools.partial(grid, 10_000),
}
