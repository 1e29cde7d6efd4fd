"""shareuse, sharemissing, and the synthetic release."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import Design, mean
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import write_data
from sharestat.engine.surveys.examples import synthetic
from sharestat.engine.surveys.share.release import share_use

IDS = ["A-01", "A-02", "A-03", "B-01", "C-01", "C-02"]
NAN = np.nan


@pytest.fixture
def release(run, tmp_path):
    """A couple with a third member, a single, and a couple of whom one refused."""

    def save(wave, module, ids, suffix="dta", **columns):
        folder = tmp_path / "release" / f"wave {wave}"
        folder.mkdir(parents=True, exist_ok=True)
        write_data(
            Dataset.of({"mergeid": ids, **columns}), folder / f"sharew{wave}_rel9-0-0_{module}.{suffix}"
        )

    for wave in (4, 5):
        homes = {f"hhid{wave}": list("AAABCC"), f"coupleid{wave}": ["a", "a", "", "", "c", "c"]}
        marks = {
            "hou_resp": [0, 1, 0, 1, 1, 0],
            "fin_resp": [1, 0, 1, 1, 1, 0],
            "interview": [1, 1, 1, 1, 1, 0],
        }
        save(wave, "cv_r", IDS, country=[11] * 4 + [12] * 2, age=np.arange(6) + 56 + wave, **homes, **marks)
        save(wave, "gv_weights", IDS[:5], **{f"cciw_w{wave}": [wave] * 5}, psu=list("11122"))
    save(4, "dn", IDS[:4], dn041_=[8, 9, -1, 11], dn020_=[1, 1, 1, 1])
    save(5, "dn", [*IDS[:5], "Z-01"], "sav", DN041_=[NAN, 10, NAN, NAN, 12, 1], dn020_=[NAN] * 6)
    save(5, "ho", IDS[:5], ho024e=[NAN, 200, NAN, -9999992, 50])
    save(5, "as", IDS[:5], as003e=[7, NAN, NAN, 3, 4])
    income = np.repeat(IDS[:4], 2)
    save(
        5, "gv_imputations", income, implicat=[1, 2] * 4, thinc=[5, 7] * 4, age=np.repeat([61, 62, 63, 0], 2)
    )
    save("X", "gv_longitudinal_weights_w4w5", IDS[:2], cliw_e=[2, 3], psu=["1", "1"])
    return run


def same(found, expected):
    return np.array_equal(np.asarray(found, dtype=float), expected, equal_nan=True)


def test_answers_go_to_those_for_whom_they_hold(release):
    frame = release("shareuse using release, waves(5) modules(dn ho as) partner(age dn041_)").frame
    assert frame.mergeid.tolist() == IDS[:5]
    assert same(frame.ho024e, [200, 200, 200, NAN, 50]) and same(frame.as003e, [7, 7, NAN, 3, 4])
    assert same(frame.dn041_, [8, 10, NAN, 11, 12]) and frame.dn020_.isna().all()
    assert same(frame.age_p, [62, 61, NAN, NAN, 66]) and same(frame.dn041_p, [10, 8, NAN, NAN, NAN])
    release("assert dn041_ == .a in 3\nassert ho024e == .b in 4")
    frame = release("shareuse using release, waves(5) modules(dn ho) nocopy nocarry codes everyone").frame
    assert same(frame.ho024e, [NAN, 200, NAN, -9999992, 50, NAN]) and frame.dn041_.count() == 2


@pytest.mark.usefixtures("release")
def test_the_report_says_what_matched():
    report = share_use("release", waves=5, modules="dn ho", weights=True, imputations=True).report
    assert report.set_index("module").loc[["dn", "ho", "gv_imputations"]].iloc[:, 1:].to_numpy().tolist() == [
        [6, 1, 0, 0, 3],
        [5, 0, 0, 3, 0],
        [8, 0, 1, 0, 0],
    ]


def test_long_and_wide_with_weights_and_imputations(release):
    long = release("shareuse using release, modules(ho) weights").frame
    assert long.cciw.tolist() == [4, 5] * 5 and same(long.cliw_e[:6], [2, 2, 3, 3, NAN, NAN])
    assert "Wave 4 has no module ho" in release.output
    wide = release("shareuse using release, modules(dn) keep(dn041_) weights wide countries(AT)").frame
    assert same(wide.dn041_w4, [8, 9, NAN, 11]) and set(wide.cciw_w5) == {5} and "age_w4" not in wide
    for form, name in (("", "thinc"), ("wide", "thinc_w5")):
        result = release(f"shareuse using release, imputations {form}\ntotal {name}").last
        assert result.values["estimate"][0] == pytest.approx(24) and len(result.imputations) == 2
    assert "whose version is age_imputations" in " ".join(release.output.split())
    assert mean(Design(share_use("release", imputations=True).to_pandas()), "thinc").stats["n"] == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("waves(6)", "no file of wave 6"),
        ("modules(dm)", "unknown module dm"),
        ("modules(dn) keep(ph003_)", "hold no ph003_"),
        ("partner(ph003_)", "hold no ph003_"),
        ("countries(XX)", "unknown country XX"),
        ("countries(FR)", "no interview is left"),
        ("release(8-0-0)", "no file of SHARE release 8-0-0"),
    ],
)
def test_refusals(release, options, words):
    assert words in release.refusal(f"shareuse using release, {options}")


def test_two_releases_are_not_mixed(release, tmp_path):
    write_data(Dataset.of({"mergeid": IDS}), tmp_path / "release/sharew5_rel8-0-0_dn.dta")
    assert "release(9-0-0)" in release.refusal("shareuse using release")
    assert len(release("shareuse using release, release(9.0.0)").frame) == 10


def test_the_synthetic_release_gives_back_its_truth():
    opened = share_use("sysuse:share", waves=9, modules="dn ho as ch").to_pandas().set_index("mergeid")
    truth = synthetic("share_truth").to_pandas().set_index("mergeid").loc[opened.index]
    for name in ("dn041_", "ho002_", "as060_", "ch001_"):
        assert (opened[name] == truth[name]).mean() > 0.95
        assert (opened[name].isna() | (opened[name] == truth[name])).all()
    sizes = opened.groupby("country").size()
    assert len(sizes) == 28 and sizes.min() < 100 and opened.groupby("hhid").size().max() == 3


def test_easyshare_s_codes(run):
    codes = [3, -9, -10, -12, -15, -16]
    labelled = Column([*codes[:-1], -1], Meta(value_labels={-10.0: "SHARELIFE", -12.0: "dk", -15.0: "none"}))
    frame = run(
        "sharemissing", {"plain": codes, "labelled": labelled, "celsius": [-12, -1, -10, 3, 4, 5]}
    ).frame
    assert frame.plain.count() == frame.labelled.count() == 1 and frame.celsius.count() == 6
    run("assert plain == .v in 4")


def test_computed_variables_keep_their_negative_values(run):
    data = pd.DataFrame({"before": [1, 2, 3, -1], "after": [3, 1, 5, 2]})
    run("generate change = after - before\nrename change gain\nsharemissing", data)
    assert run.frame.gain.tolist() == [2, -1, 2, 3] and run.frame.before.count() == 3
    assert "left in gain" in run.output and run("sharemissing gain").frame.gain.count() == 3
    assert run("sharemissing", {"saved": [2, -1, -1, -4, 0]}).frame.saved.count() == 5
