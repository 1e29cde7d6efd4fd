"""Files of margins, as people write them."""

import pandas as pd
import pytest

from sharestat.engine import Dataset, ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.weights.calibration.terms import terms_of
from sharestat.engine.weights.margins.tables import read_margins

DATA = Dataset.of(
    {
        "sex": Column([1, 2, 2], Meta(value_labels={1.0: "Male", 2.0: "Female"})),
        "country": Column([11, 19, 19], Meta(value_labels={11.0: "Austria", 19.0: "Greece"})),
        "region": ["01", "02", "Île"],
        "income": [1, 2, 3],
    }
)


def read(tmp_path, text, terms="sex", by=()):
    (path := tmp_path / "m.csv").write_text(text, encoding="utf-8")
    totals, _ = read_margins(path, DATA, terms_of(terms, DATA), by)
    return list(totals.values())


@pytest.mark.parametrize(
    "text",
    [
        "sex,total\n1,1200000\n2,1300.5\n",
        "sex,total\nMale,1200000\n2.0,1300.5\n",
        " SEX , Total \n male ,1200000\nFEMALE, 1300.5\n,\n",
        "sex;total\nM;1200000\nF;1300,5\n",
        'sex,total\n1,"1,200,000"\n2,"1,300.5"\n',
        "sex,total,source\n1,1200000,census\n2,1300.5,\n",
        "sex,region,of,total\n1,,,1200000\n2,,,1300.5\n,01,,5\n,,income,7\n1,01,,3\n",
    ],
)
def test_levels_are_codes_or_labels_in_any_spelling(tmp_path, text):
    assert read(tmp_path, text) == [{(): {(1,): 1200000, (2,): 1300.5}}]


def test_groups_text_codes_and_numeric_totals(tmp_path):
    text = "country,region,sex,of,total\nAT,1,,,5\nGR,île,,,6\nGreece,,,Income,7\n11,,2,income,8\n11,,,,9\n"
    assert read(tmp_path, text, "region c.income sex#c.income _cons", ["country"]) == [
        {(11,): {("01",): 5}, (19,): {("Île",): 6}},
        {(19,): {(): 7}},
        {(11,): {(2,): 8}},
        {(11,): {(): 9}},
    ]


def test_the_labels_of_the_margins_outrank_their_codes():
    margins = Dataset.of(
        {"sex": Column([1, 2], Meta(value_labels={1.0: "female", 2.0: "male"})), "total": [7, 8]}
    )
    totals, _ = read_margins(margins, DATA, terms_of("sex", DATA), ())
    assert list(totals.values()) == [{(): {(2,): 7, (1,): 8}}]


def test_several_tables_and_a_note_on_unused_rows():
    tables = [
        pd.DataFrame({"sex": [1], "total": [4]}),
        pd.DataFrame({"sex": [2, None], "region": ["", "01"], "total": 5}),
    ]
    totals, notes = read_margins(tables, DATA, terms_of("sex", DATA), ())
    assert list(totals.values()) == [{(): {(1,): 4, (2,): 5}}]
    assert notes == ["1 row of the margins is for terms that were not asked for: region."]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("sex,count\n1,5\n", {}, "no column total"),
        ("sex,total\n1,5\nMale,6\n", {}, "sex Male twice: row 1 of .*, and row 2"),
        ("sex,total\n1,5\n2,\n", {}, "row 2 of .* has no total"),
        ("sex,total\n1,5\n2,many\n", {}, "many, which is not a number"),
        ("sex,total\n1,-5\n", {}, "negative"),
        ("region,total\n01,5\n", {}, "no row for the term sex"),
        ("country,sex,total\nAT,1,5\n", {}, r"Add by\(country\)"),
        ("sex,total\n1,5\n", {"by": ["country"]}, "gives no country"),
        ("of,total\nincome,5\n", {"terms": "income"}, "write c.income"),
        ("sex,year,total\n1,2019,5\n1,2020,6\n", {}, "twice"),
        ("sex,total\n1,5\n", {"terms": "c.region"}, "holds text"),
        ("sex,total\n1,5\n", {"terms": "sex#"}, "ends too early"),
    ],
)
def test_faults_are_named(tmp_path, text, options, words):
    with pytest.raises(ShareError, match=words):
        read(tmp_path, text, **options)


@pytest.fixture
def encoded(run):
    """As `encode` leaves the texts 1 to 11: the code 2 is labelled 10."""
    return run(
        "set obs 22\ngenerate text = string(mod(_n, 11) + 1)\nencode text, generate(region)\ncsplan, df(9)"
    )


def test_levels_that_fit_both_ways_need_a_choice(encoded, tmp_path):
    (tmp_path / "m.csv").write_text("region,total\n" + "".join(f"{k},{10 * k}\n" for k in range(1, 12)))
    command = "calibrate region using m.csv, method(raking) generate(w)"
    assert "match(labels)" in encoded.refusal(command)
    encoded(f"{command} match(labels)\nassert abs(w - 5 * real(text)) < 1e-6\ndrop w\ncsplan, df(9)")
    encoded(f"{command} match(codes)\nassert abs(w - 5 * region) < 1e-6")


def test_poststrata_go_by_codes_whatever_the_labels(encoded):
    encoded("generate size = 10 * region\nsvyset, poststrata(region) postweight(size)\nsvy: total region")
    assert encoded.last.values["estimate"] == pytest.approx([10 * sum(k * k for k in range(1, 12))])


def test_labelled_margins_find_the_sexes_by_meaning(run):
    run(
        'input sex total\n1 30\n2 10\nend\nlabel define a 1 "Female" 2 "Male"\nlabel values sex a\nsave m.dta'
    )
    run('replace total = 1\nlabel define b 1 "Men" 2 "Women"\nlabel values sex b\nrename total one')
    run("calibrate sex using m.dta, method(linear) generate(w)")
    assert run.frame.w.tolist() == pytest.approx([10, 30])


def test_margins_as_a_dictionary(survey):
    from sharestat.engine import Design, calibrate, total

    design = Design(survey, weight="w")
    sizes = {"AT": {1: 4000, 2: 5000}, "BE": {1: 7000, 2: 6000}}
    series = pd.Series({(sex, c): n for c, own in sizes.items() for sex, n in own.items()})
    for margins in (sizes, series.rename_axis(["sex", "country"])):
        given = {"sex": margins, "c.x": {"AT": 70_000, "BE": 99_000}}
        weighted = calibrate(design, "sex c.x", given, by="country", method="linear")
        assert total(weighted, "x", over="country").values["estimate"] == pytest.approx([70_000, 99_000])
        assert weighted.weights[(survey.sex == 2) & (survey.country == "AT")].sum() == pytest.approx(5000)
    with pytest.raises(ShareError, match="has 1 level, and needs 2"):
        calibrate(design, "sex", {"sex": {1: 5, 2: 6}}, by="country")


def test_a_point_in_tab_separated_totals_is_refused(run, survey, tmp_path):
    (tmp_path / "m.txt").write_text("sex\ttotal\n1\t685.340\n2\t702.115\n")
    command = "calibrate sex using m.txt, generate(cw) method(linear)"
    assert "decimal(comma)" in run.refusal(command, survey)
    assert run(f"{command} decimal(comma)").frame.cw.sum() == pytest.approx(685_340 + 702_115)


def test_encoded_waves_go_by_their_labels(run):
    run('set obs 8\ngenerate id = ceil(_n/4)\ngenerate text = word("1 2 4 5", mod(_n - 1, 4) + 1)')
    run('encode text, generate(wave)\ndrop if id == 2 & text == "4"')
    assert run("balance, id(id) wave(wave) waves(4 5)").last.terms == ["4", "5"]
    assert run.last.stats["n"] == 1
    assert "codes or its value labels" in run.refusal("balance, id(id) wave(wave) waves(2 4)")
