import numpy as np
import pytest

nan = np.nan
DATA = {
    "g": [2.0, 1, 2, 1, 2, 3],
    "t": [1.0, 1, 2, 3, 5, 1],
    "y": [1.0, nan, nan, 7, 9, nan],
    "s": list("bababc"),
}


def column(run, script):
    return list(run(script, DATA).frame.iloc[:, -1])


@pytest.mark.parametrize(
    ("script", "values"),
    [
        ("carryforward y, gen(z)", [1, 1, 1, 7, 9, 9]),
        ("carryforward y if t != 1, gen(z)", [1, nan, nan, 7, 9, nan]),
        ("bysort g (t): carryforward y, gen(z)", [nan, 7, 1, 1, 9, nan]),
        ("ipolate y t, gen(z) by(g)", [1, nan, 3, 7, 9, nan]),
        ("ipolate y t if t > 1, gen(z) epolate", [nan, nan, 6, 7, 9, nan]),
        ("winsor2 t, cuts(0 75)", [1, 1, 2, 3, 3, 1]),
        ("winsor2 t, cuts(0 75) trim", [1, 1, 2, 3, nan, 1]),
        ("zscore t if g == 1", [nan, -(0.5**0.5), nan, 0.5**0.5, nan, nan]),
        ("mkspline a 2 b 8 c = y\ngenerate z = a + 10 * b + 100 * c", [1, nan, nan, 52, 162, nan]),
        ("gegen z = total(y), by(g)", [10, 7, 10, 7, 10, 0]),
        ('labmask g, values(s)\ngenerate z = "b":g', [2] * 6),
        ('if 1 generate z = t + strlen(substr("{", 1, 1))', [2, 2, 3, 4, 6, 2]),
    ],
)
def test_add_ons(run, script, values):
    assert column(run, script) == pytest.approx(values, nan_ok=True)


def test_frames_keep_their_data_and_design_apart(run):
    run("csplan, weight(t)\nframe put g y if g < 3, into(part)", DATA)
    run("frame part {\ncollapse (sum) total = y, by(g)\n}")
    run("frlink m:1 g, frame(part)\nframe part: gsort -g\nfrget *, from(part) prefix(g_)")
    run("frame part: mean total")
    np.testing.assert_array_equal(run.frame.g_total, [10, 7, 10, 7, 10, nan])
    assert run.last.values["estimate"][0] == 8.5 and run.session.declared
    assert "unknown variable y" in run.refusal("frame part: mean y")
    assert run.session.frames.current == "default" and len(run.session.data) == 6


def test_a_frame_collects_rows_and_is_preserved_on_its_own(run):
    run(
        "frame create out str5 s n\nforvalues g = 1/2 {\ncount if g == `g'\n"
        'frame post out ("g`g\'") (r(N))\n}\n'
        "program p\npreserve\ndrop y\ncwf out\nend\np",
        DATA,
    )
    assert run.frame.to_dict("list") == {"s": ["g1", "g2"], "n": [2, 3]}
    assert run("cwf default\nframe drop out").session.data.names == list(DATA)


def test_posted_estimates_can_be_tested(run):
    run(
        "matrix b = (1, 4)\nmatrix colnames b = p q\nmatrix V = (4, 1 \\ 1, 7)\ngenerate use = g == 2\n"
        "ereturn post b V, obs(3) dof(9) esample(use)\ncount if e(sample)\nassert r(N) == e(N)\nlincom q - p",
        DATA,
    )
    assert [run.last.values[name][0] for name in ("estimate", "se", "df")] == [3, 3, 9]


def test_a_brace_in_an_option_opens_no_block(run):
    assert run("if 0 label variable y (a {b})\nelse count", DATA).session.returned["N"] == 6
