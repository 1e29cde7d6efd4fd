import numpy as np
import pytest

FIT = "sysuse share\nkeep in 1/600\nregress age i.sex poorhealth\nscalar k = 3\nmatrix A = (2.5, 1)\n"


def last(run):
    return run.session.entries[-1].results[0]


def test_combinations_take_scalars_matrices_and_stored_results(run):
    run(FIT + "lincom poorhealth")
    b, se = (last(run).values[name][0] for name in ("estimate", "se"))
    run("quietly sum age\nlincom poorhealth * (k + A[1,1] + el(A,1,2) + _pi + r(N)/e(N) + _se[poorhealth])")
    assert last(run).values["estimate"][0] == pytest.approx(b * (7.5 + np.pi + se))
    run("test poorhealth = cond(k == 3, A[1,2], 0)")
    assert last(run).stats["F"] == pytest.approx(((b - 1) / se) ** 2)
    assert "unknown estimate dw" in run.refusal("nlcom _b[poorhealth] * dw")
    assert "cannot depend on an estimate" in run.refusal("nlcom J(1, 1, poorhealth)")
    assert "r(none) is not stored" in run.refusal("nlcom _b[poorhealth] * r(none)")


@pytest.mark.r
def test_r_agrees_on_any_function(run, agrees):
    run(
        FIT + "nlcom (tanh(poorhealth / 9) * A[1,1]) (invnormal(invlogit(2.sex))) (ttail(k, _b[2.sex])) "
        "(max(2.sex, poorhealth)^2) (normalden(2.sex, 2)) (cond(2.sex > 50, 1, -poorhealth))"
    )
    agrees(last(run))
