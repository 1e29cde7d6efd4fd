import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine.data.storage import promoted, storage_type, widest

SINGLE = float(np.float32(0.1))


def types(run):
    return {name: storage_type(run.session.data[name]) for name in run.session.data.names}


@pytest.mark.parametrize(("suffix", "tenth"), [("do", SINGLE), ("share", 0.1)])
def test_only_do_files_round_to_float(run, suffix, tenth):
    script = """generate a = x / 10
    generate double b = x / 10
    egen c = mean(x / 10)
    generate byte d = 1
    replace d = .1
    generate byte e = 1
    recode e (1 = .1), generate(f)
    generate g = .
    mvencode g, mv(.1)
    collapse (mean) a b c d f g m = x (sum) s = b"""
    row = run(script, {"x": [1.0]}, suffix).frame.iloc[0]
    assert row[["a", "c", "d", "f", "g"]].tolist() == [tenth] * 5
    assert row[["b", "s"]].tolist() == [0.1] * 2


@pytest.mark.parametrize("groups", [1, 40])
def test_a_running_replace_rounds_at_each_row(run, groups):
    script = "generate x = .1\nbysort g: replace x = x[_n-1] + .1 if _n > 1"
    run(script, {"g": np.repeat(np.arange(groups), 30)}, "do")
    expected = [np.float32(0.1)]
    for _ in range(29):
        expected.append(np.float32(float(expected[-1]) + 0.1))
    assert run.frame.x[-30:].tolist() == expected


def test_replace_promotes_and_compress_narrows(run):
    script = """generate byte a = 1
    replace a = 200
    generate long b = 1
    replace b = .1
    generate c = 3
    compress c
    generate byte d = 1
    replace d = 2.7, nopromote
    generate e = .a
    egen f = tag(x)
    recast double e"""
    run(script, {"x": [1.0]}, "do")
    assert types(run) == dict.fromkeys("xcdf", "byte") | {"a": "int", "b": "double", "e": "double"}
    assert run.frame.d[0] == 2
    assert run.session.data["e"].keys(run.frame.e.to_numpy()) == [".a"]


def test_an_id_that_a_float_blurs_gets_a_note(run):
    run("generate id = 100000000 + x", {"x": [1.0, 2.0]}, "do")
    assert run.frame.id.tolist() == [1e8, 1e8]
    assert "2 whole numbers above 16,777,216 lost digits" in run.output


def test_doubles_appended_to_floats_stay_doubles(run):
    run(
        "generate double y = .1\nsave u\ndrop y\ngenerate y = .1\nappend using u\nreplace y = .1 in 1",
        {"x": [1.0]},
        "do",
    )
    assert run.frame.y.tolist() == [0.1, 0.1]


def test_floats_are_shown_and_spelled_as_typed(run):
    run("generate y = .1\ntostring y, generate(t)\nlist y", {"x": [1.0]}, "do")
    assert run.frame.t[0] == ".1"
    assert "0000" not in run.output


@given(st.sampled_from(["byte", "int", "long", "float"]), st.lists(st.floats(-1e40, 1e40), max_size=3))
def test_promotion_never_narrows(storage, values):
    after = promoted(storage, np.array(values))
    assert widest(storage, after) == after


def test_narrow_columns_give_what_doubles_give(run):
    rng = np.random.default_rng(1)
    codes = rng.integers(-2, 6, (3, 300), dtype=np.int8)
    codes.flags.writeable = False
    script = """mvdecode v*, mv(-1 = .a \\ -2 = .b)
    recode v1 (0/1 = 0) (min = 7) (3/max = max) (.a = 2.5), generate(r)
    recode v2 (0 = 1) (nonmissing = 4) if v3 > 1
    replace r = .c if v3 == 2
    replace v3 = _n / 7 if _n > 10
    egen t = rowtotal(v1 v2 r)
    egen m = rowmiss(v1 v2 r)
    sort v1 r
    set obs 302
    summarize if v2 != 4, detail"""
    outcomes = []
    for values in (codes, codes.astype(float)):
        start = len(run.output)
        run(script, dict(zip(("v1", "v2", "v3"), values, strict=True)))
        outcomes.append((run.frame.to_numpy().tobytes(), run.output[start:]))
        assert (run.session.data["r"].narrow is not None) == (values is codes)
    assert outcomes[0] == outcomes[1]


def test_recoding_a_code_that_became_missing_gets_a_note(run):
    run("mvdecode x, mv(-1 = .a)\nrecode x (1 = 0), generate(y)", {"x": [-1, 1]})
    assert "is now" not in run.output
    run("recode x (-1 = 0)")
    assert "-1 is now .a" in run.output


@pytest.mark.parametrize("suffix", ["do", "share"])
def test_codes_and_ranges_meet_a_float_at_its_own_precision(run, suffix):
    run("generate b = x\nsave floats", {"x": [18.4, 30.3, 34.9, 99.9]}, "do")
    script = """use floats
    mvdecode b x, mv(99.9 = .a)
    recode b (18.4 = 1) (30.3/34.9 = 2) (35/1e300 = 3) (.a = 9), generate(c)
    recode x (18.4 = 1) (30.3/34.9 = 2) (35/1e300 = 3) (.a = 9), generate(d)"""
    run(script, suffix=suffix)
    assert run.frame.c.tolist() == run.frame.d.tolist() == [1, 2, 2, 9]
    assert "already 34.9" in run.refusal("mvencode b, mv(34.9)", suffix=suffix)
