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
