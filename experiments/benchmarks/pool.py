"""Every core for the peers that loop in Python."""

import functools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np


@functools.cache
def _workers():
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def on_all_cores(fn, rows):
    """`fn(block)` for one block of `rows` a core, joined. `fn` must be defined at module level."""
    blocks = np.array_split(np.asarray(rows), min(os.cpu_count(), len(rows)))
    return np.concatenate(list(_workers().map(fn, blocks)))
