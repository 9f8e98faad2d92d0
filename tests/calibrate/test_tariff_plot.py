import io

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from jaxprem import plots
from jaxprem.calibrate import tariff
from tests.calibrate.books import book


@pytest.mark.parametrize("factor", [r"$\zone$", "age"])
def test_it_draws_the_table_and_keeps_names_as_text(factor):
    b = book()
    factors = dict(zip([r"$\zone$", "age", "use"], b.factors.values(), strict=True))
    fit = tariff(b.counts, factors, b.groups, b.periods, b.exposures)
    table = fit.relativities.to_pandas().query("factor == @factor")
    ax = plots.tariff_relativities(fit, factor, Figure().subplots())
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(drawn["Multiplier"], table.multiplier)
    assert_allclose(drawn["Observed"] / drawn["Fitted"], table.observed / table.fitted)
    assert_allclose([bar.get_height() for bar in ax.figure.axes[1].patches], table.exposure)
    ax.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="got 'colour'"):
        plots.tariff_relativities(fit, "colour")
