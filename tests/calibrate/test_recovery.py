"""Fits through the solvers. The experiment's recoveries are checked here as they are published."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from experiments import calibration
from experiments.record import Record


@pytest.mark.parametrize("recover", calibration.RECOVERIES)
def test_true_parameters_are_recovered_from_noisy_observations(recover, tmp_path, capsys):
    figure, ax = plt.subplots()
    recover(Record(tmp_path), np.random.default_rng(0), ax)
    plt.close(figure)
    assert ": agrees" in capsys.readouterr().out
