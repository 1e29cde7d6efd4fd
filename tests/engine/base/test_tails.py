"""Our own t, F and χ², beside scipy's."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import special

from sharestat.engine.base.intervals import critical_value, f_probability, t_probability

DF = np.array([0.3, 1, 2, 2.7, 5, 19, 39, 41, 300, 1999, 2000, 38_000, 999_999, 5e6, np.inf, 0, np.nan])


@pytest.mark.parametrize("level", [10, 68.3, 95, 99.99])
def test_critical_values(level):
    expected = -special.stdtrit(np.where(DF > 0, DF, np.nan), (100 - level) / 200)
    np.testing.assert_allclose(critical_value(level, DF), expected, rtol=1e-11)


@pytest.mark.parametrize("t", [0, 1e-9, -0.4, 1, 1.75, 2, -6, 30, np.inf, np.nan])
def test_p_values_of_t(t):
    np.testing.assert_allclose(t_probability(t, DF[:-2]), 2 * special.stdtr(DF[:-2], -abs(t)), rtol=1e-9)
    assert np.isnan(t_probability(t, DF[-2:])).all()


def test_tails_of_f_and_chi2():
    rng = np.random.default_rng(1)
    for df1, df2 in zip(np.exp(rng.uniform(-1, 8, 500)), np.exp(rng.uniform(-1, 13, 500)), strict=True):
        f = np.exp(rng.normal(0, 3 / np.sqrt(df1 + 1)))
        assert f_probability(f, df1, df2) == pytest.approx(special.fdtrc(df1, df2, f), rel=1e-9, abs=1e-290)
        assert f_probability(f, df1, np.inf) == pytest.approx(
            special.chdtrc(df1, f * df1), rel=1e-9, abs=1e-290
        )


def test_everyday_estimates_do_not_import_scipy():
    code = (
        "import sys; from sharestat.engine import Design, mean, regress, tabulate;"
        "d = Design({'y': [1, 2, 4, 3, 7, 5], 'a': [1, 1, 2, 2, 1, 2], 'b': [1, 2, 1, 2, 1, 2]});"
        "mean(d, 'y'); tabulate(d, 'a', 'b'); regress(d, 'y', 'a'); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
