import pytest
from numpy import nan
from numpy.testing import assert_array_equal as same

from sharestat.engine.design.plan import Imputations

DATA = {"g": [2, 1, 1, 2], "x": [3, nan, 1, 3], "s": ["b", "", "10", "b"]}


@pytest.mark.parametrize(
    ("script", "names"),
    [
        ("rename v1 w", "w v2 v10 a_w5"),
        ("rename (v1 v2) (v2 v1)", "v2 v1 v10 a_w5"),
        ("rename *_w5 *", "v1 v2 v10 a"),
        ("rename v# q(##)", "q01 q02 q10 a_w5"),
        ("rename v# q#, renumber(5)", "q5 q6 q7 a_w5"),
        ("rename (v2 a*) n#, addnumber", "v1 n1 v10 n2"),
        ("rename v1-v2 old_=", "old_v1 old_v2 v10 a_w5"),
        ("rename *_* .*", "v1 v2 v10 w5"),
        ("rename _all, upper", "V1 V2 V10 A_W5"),
        ("renvars v*, presub(v q)", "q1 q2 q10 a_w5"),
        ("renvars v1 v2 \\ a b", "a b v10 a_w5"),
        ("order v*, last sequential", "a_w5 v1 v2 v10"),
        ("order a v10, after(v1)", "v1 a_w5 v10 v2"),
        ("keep a v1", "v1 a_w5"),
        ("drop v?", "v10 a_w5"),
    ],
)
def test_names(run, script, names):
    assert (
        run(script, {name: [1] for name in ("v1", "v2", "v10", "a_w5")}).session.data.names == names.split()
    )


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("sort x", [1, 3, 3, nan]),
        ("gsort -x", [3, 3, 1, nan]),
        ("gsort -x, mfirst", [nan, 3, 3, 1]),
        ("gsort -g +x", [3, 3, 1, nan]),
        ("gsort -s", [3, 3, 1, nan]),
        ("bysort g (x): keep if _n == 1", [1, 3]),
        ("drop in -2/l", [3, nan]),
        ("expand x if g == 1 | _n == 1", [3, nan, 1, 3, 3, 3]),
        ("set obs 5", [3, nan, 1, 3, nan]),
        ("duplicates drop", [3, nan, 1]),
        ("duplicates drop g, force", [3, nan]),
        ("drop x\nduplicates tag g s, gen(x)", [1, 0, 0, 1]),
        ("drop x\nencode s, gen(x)", [2, nan, 1, 2]),
        ('drop x\nlabel define x 7 "b"\nencode s, gen(x)', [7, nan, 8, 7]),
        ("drop x\ndestring s, gen(x) force", [nan, nan, 10, nan]),
        ("replace x = x / 7\ntostring x, replace\ndestring x, replace", [3 / 7, nan, 1 / 7, 3 / 7]),
        ("separate x, by(g)\nreplace x = x2", [3, nan, nan, 3]),
    ],
)
def test_rows_and_values(run, script, expected):
    same(run(script, DATA).frame.x, expected)


def test_cleaning_and_splitting_text(run):
    run(
        'destring a, replace ignore("€ ") dpcomma\ndestring p, replace percent',
        {"a": ["€1 200,5"], "p": ["5%"]},
    )
    run('gen t = "AT-12--x"\nsplit t, parse(-) destring\ndestring t, replace')
    assert run.frame.iloc[0].tolist()[:5] == [1200.5, 0.05, "AT-12--x", "AT", 12]
    assert "t is not converted" in run.output


def test_labels_follow_their_set(run):
    run('label values g x l\nlabel define l 1 "One" 2 Two\nlabel define l 2 "" 3 "Three", modify', DATA)
    run("numlabel l, add\ndecode x, gen(words)")
    assert list(run.frame.words) == ["3. Three", "", "1. One", "3. Three"]
    assert "already defined" in run.refusal('label define l 5 "Five"')
    assert "modify" in run.refusal('label define l 1 "Uno", add')
    assert not run("label drop l").session.data["g"].meta.value_labels


def test_a_seed_fixes_a_sample(run):
    script = "clear\nset obs 100\ngen id = _n\ngen g = id > 20\nset seed 3\nsample 10, by(g)"
    first = run(script).frame
    assert first.g.value_counts().to_dict() == {1: 8, 0: 2}
    same(run(script).frame.id, first.id)


def test_the_design_follows_the_data(run, survey):
    run(
        "csplan, weight(w) strata(stratum) cluster(psu)\nmean y\nrename (w psu) (weight unit)\nmean y", survey
    )
    same(*(result.values["se"] for result in run.results))
    assert "keeps the design whole" in " ".join(run("keep if sex == 1").output.split())
    assert "unweighted" in run("summarize y").last.notes[0]
    assert run("collapse y, by(stratum)").session.declared is None


def test_looking_at_data(run):
    run('label define l 2 "Two"\nlabel values g l\nformat x %4.2f\nnotes x: Checked, twice\nnotes', DATA)
    run("list in 1\ndescribe\ncodebook\ncodebook, compact\nmisstable summarize\nmisstable patterns")
    run("duplicates report\nduplicates list\nduplicates examples g\nlookfor X\nds, has(type string)")
    assert "1. Two 3.00 b" in " ".join(run.output.split())
    assert "1. Checked, twice" in run.output
    assert "4 observations, 3 variables" in run.output
    assert run.session.returned == {"varlist": "s"}
    assert not run.results


def test_summarize_returns(run):
    run("summarize x [aw = w], detail", {"x": [-9, 1, 2, 4, nan], "w": [0, 1, 1, 2, 5]})
    expected = {"N": 3, "sum_w": 4, "mean": 2.75, "min": 1, "p1": 1, "p50": 3, "sum": 11, "Var": 2.53125}
    assert {name: run.session.returned[name] for name in expected} == pytest.approx(expected)
    assert run("count if x > 1").session.returned == {"N": 3}


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("rename g x", "already exists"),
        ("rename (g x) y", "more than one variable would be called y"),
        ("keep g if x", "either variables or rows"),
        ("set obs 2", "at least the present 4"),
        ("isid g", "does not uniquely identify"),
        ("isid x", "should never be missing"),
        ("duplicates drop g", "force"),
        ("format s %9.2f", "does not fit"),
        ("label values s l", "holds text"),
        ("summarize x [pw = g]", "csplan"),
        ("summarize x [aw = -g]", "negative in 4 rows"),
        ("summarize x [fw = g / 2]", "whole number"),
        ("ttest g, by(x) level(200)", "level"),
    ],
)
def test_refusals(run, script, message):
    assert message in run.refusal(script, DATA)


@pytest.fixture
def stacked(run):
    run("save other", {"id": [1, 3], "z": [10, 30]})
    run("", {"m": [1, 2, 1, 2], "id": [1, 1, 2, 2], "y": [1, 1, 3, 7]})
    run.session.imputations = Imputations(variable="m", ids=("id",))
    return run


def test_steps_work_within_imputations(stacked):
    frame = stacked(
        "gen n = _n / _N\negen t = total(y)\nxtile q = y\nisid id\nduplicates drop y, force"
    ).frame
    same(frame[["n", "t", "q"]].T, [[0.5, 0.5, 1, 1], [4, 8, 4, 8], [1, 1, 2, 2]])
    frame = stacked("merge 1:1 id using other").frame
    same(frame[["m", "id", "z"]].T, [[1, 1, 2, 2, 1, 2], [1, 2, 1, 2, 3, 3], [10, nan, 10, nan, 30, 30]])
    same(stacked("collapse y").frame.T, [[1, 2], [2, 4]])


def test_imputations_are_no_larger_sample(stacked):
    returned = stacked("summarize y").session.returned
    assert [returned[name] for name in ("N", "mean", "sum", "max")] == [2, 3, 6, 7]
    assert [result.values["n"][0] for result in stacked("ttest y == 0").results[1:]] == [2, 2]
    assert "identifies the rows" in stacked.refusal("drop m")
    assert stacked("rename m k\nkeep y").session.imputations.variable == "k"
    assert stacked("sample 1, count").frame.id.nunique() == 1
    assert stacked("keep if k == 1").session.imputations is None
