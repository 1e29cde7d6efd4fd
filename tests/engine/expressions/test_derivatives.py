import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sharestat.engine import Design, ShareError, lincom, nlcom, regress
from sharestat.engine.expressions.derivatives import derivative, differentiated
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text


def slope(text, x):
    def named(node):
        operands = tuple(map(named, node.operands))
        return Expression(
            "coefficient" if node.form == "name" else node.form, node.text, node.value, operands
        )

    return differentiated(named(parse_expression(Text.of(text))), np.array([x]), {"x": 0})[1][0]


@pytest.mark.parametrize(
    ("text", "exact", "points"),
    [
        ("exp(x)", np.exp, [0, 1e-12, -3e-5, 0.7, -30, 200]),
        ("ln(x)", lambda x: 1 / x, [1e-200, 1e-9, 1, 1.0001, 3e8]),
        ("sqrt(x)", lambda x: 0.5 / np.sqrt(x), [1e-9, 2, 1e12]),
        ("tanh(x)", lambda x: np.cosh(x) ** -2.0, [0, 1e-7, 0.44, -3]),
        ("sin(x)", np.cos, [0, 1, 1000.3]),
        ("logit(x)", lambda x: 1 / (x * (1 - x)), [1e-8, 0.5, 0.500001, 0.999]),
        ("invlogit(x)", lambda x: 0.25 / np.cosh(x / 2) ** 2, [0, 1e-9, -20, 5]),
        ("normal(x)", stats.norm.pdf, [0, -8, 1.96]),
        ("invnormal(x)", lambda x: 1 / stats.norm.pdf(stats.norm.ppf(x)), [1e-6, 0.5, 0.975]),
        ("ttail(7, x)", lambda x: -stats.t.pdf(x, 7), [0.3, 4]),
        ("normalden(x, 1000, .1)", lambda x: (1000 - x) * 100 * stats.norm.pdf(x, 1000, 0.1), [1000.1]),
        ("abs(x)", np.sign, [-1e-9, 3]),
        ("max(x, 1)", lambda x: float(x > 1), [0.9999, 1.0001]),
        ("floor(x)", lambda _: 0, [0.5, 1000.3]),
        ("cond(x > 0, x^2, -x)", lambda x: 2 * x if x > 0 else -1, [-0.01, 0.01]),
    ],
)
def test_derivatives_have_ten_digits(text, exact, points):
    for x in points:
        assert slope(text, x) == pytest.approx(exact(x), rel=1e-10, abs=0), x


def test_there_is_no_derivative_at_a_kink_or_jump():
    assert np.isnan([derivative(np.abs, 0.0), derivative(np.floor, 3.0)]).all()
    assert derivative(np.cos, 0.0) == derivative(np.square, 0.0) == 0


def test_combinations_from_python_take_the_languages_functions():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"y": rng.normal(size=40), "x": rng.normal(size=40), "g": np.arange(40) % 3})
    fit = regress(Design(frame), "y", "x i.g")
    b, se = fit.values["estimate"][0], fit.values["se"][0]
    found = nlcom(fit, "k * _pi * atan(x)", scalars={"k": 2}).values
    assert found["estimate"][0] == pytest.approx(2 * np.pi * np.arctan(b), rel=1e-14)
    assert found["se"][0] == pytest.approx(2 * np.pi * se / (1 + b * b), rel=1e-10)
    assert lincom(fit, "x * sqrt(4) + 0.g/2").values["se"][0] == pytest.approx(2 * se, rel=1e-14)
    with pytest.raises(ShareError, match=r"r\(mean\) is not stored"):
        nlcom(fit, "x / r(mean)")
