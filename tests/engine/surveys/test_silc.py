"""EU-SILC's reconstructed design, rule by rule, and AROPE."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import ShareError
from sharestat.engine.surveys.examples import synthetic
from sharestat.engine.surveys.silc.arope import arope
from sharestat.engine.surveys.silc.design import silc_design
from sharestat.engine.surveys.silc.rules import RULES, rules_with, silc_rules

NA = np.nan


def register(country, regions, psus, rotations=1):
    frame = pd.DataFrame({"DB020": country, "DB040": regions.split(), "DB060": psus, "DB075": rotations})
    return frame.assign(DB030=frame.index + 1)


def partition(frame, **options):
    """Strata and PSUs, each numbered in order of appearance."""
    keys = silc_design(frame, **options).keys
    return ["".join(map(str, pd.factorize(keys[name])[0])) for name in ("stratum", "psu")]


@pytest.mark.parametrize(
    ("frame", "strata", "psus"),
    [
        (register("LV", "A A B B", [1, 1, 1, NA]), "0000", "0001"),
        (register("PL", "A A B B", [1, 1, 2, 2]), "0000", "0123"),
        (register("BE", "A A B B", [1, 1, 1, 2]), "0001", "0001"),
        (register("GR", "A A B B", [1, 1, 1, 2]), "0011", "0012"),
        (register("ES", "ES63 ES64 ES70", [1, 2, 3]), "001", "012"),
        (register("FR", "A B A B", [1, 1, 2, 3]), "0001", "0012"),  # an even tie goes to the first
        (
            register("FR", "A A B B C A B", [1, 1, 1, 1, 1, 2, 3]),
            "0000010",
            "0000012",
        ),  # another, to the last
        (register("IT", "A A B A A A", [1, 1, 1, 2, 2, 2], [1, 2, 3, 1, 2, NA]), "000111", "012333"),
        (register("IT", "A A A A", [NA, NA, NA, 1], [1, 2, 3, 4]), "0000", "0123"),
        (register("UK", "UKN UKN UKN UKI UKI UKI UKI", [5, 5, 9, 1, 1, 1, NA]), "0011110", "0123334"),
        (register("LV", "A A A", [3, NA, 100003]).assign(DB030=[1, 3, 300000]), "000", "012"),
    ],
)
def test_each_rule(frame, strata, psus):
    assert partition(frame) == [strata, psus]


def test_order_case_and_repeated_households_do_not_matter():
    frame = synthetic("silc_d").to_pandas()
    keys = silc_design(frame).keys
    people = pd.concat([frame, frame[frame.DB030 % 10 < 3]] * 2).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(silc_design(people.rename(columns=str.lower)).keys, keys.loc[people.index])


def test_a_psu_keeps_its_key_over_the_years():
    frame = pd.concat([register("LV", "A A A", [1, 1, NA]).assign(DB010=year) for year in (2013, 2014)])
    assert partition(frame) == ["000000", "001001"]
    assert "data are of 2014" in silc_design(frame).notes[0]


def test_a_household_that_moves_keeps_its_psu():
    first = register("BE", "A A B B A", [1, 1, 2, 2, NA]).assign(DB010=2013)
    frame = pd.concat([first, first.assign(DB010=2014, DB040=list("AABBB"), DB060=[1, NA, 2, 2, NA])])
    assert partition(frame) == ["0011000110", "0011200112"]
    assert "2 households keep" in silc_design(frame).notes[-1]


def test_ids_that_are_given_anew_each_year_stay_apart():
    years = [register("LV", "A A A", NA, turn).assign(DB010=year) for year, turn in ((2013, 1), (2014, 2))]
    assert partition(pd.concat(years))[1] == "012345"
    assert "not linked" in silc_design(pd.concat(years)).notes[-1]


def test_released_strata_replace_the_rules():
    frame = register("PL", "A A A B B B", [1, 1, 1, 2, 2, 3]).assign(DB050=[7, 7, 8, 8, 8, -2])
    assert partition(frame) == ["001112", "001223"]
    certain = frame.assign(DB050_F=[2, 2, 1, 1, 1, -2]).drop(columns="DB040")
    assert partition(certain) == ["001112", "012334"]


def test_the_synthetic_register_exercises_every_rule():
    report = silc_design(synthetic("silc_d")).report.set_index("country")
    assert set(RULES) - {"*"} < set(report.index)
    assert not report.single.any()
    steps = {"BG": "DB060 discarded", "EL": "split", "ES": "merged", "IT": "3 self-rep", "UK": "9999 of UKN"}
    for country, words in (steps | dict.fromkeys(("BE", "CZ", "FR", "RO"), "regrouped")).items():
        assert words in report.done[country]


def test_rules_can_be_changed():
    assert rules_with(silc_rules()) == RULES
    changes = pd.DataFrame({"Country": ["pl", "BE"], "psu": ["Yes", None], "regroup": [None, "no"]})
    assert partition(register("PL", "A A B B", [1, 1, 2, 2]), rules=changes) == ["0000", "0011"]
    assert partition(register("BE", "A A B B", [1, 1, 1, 2]), rules=changes) == ["0011", "0012"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"psu": ["no"]}, "no column country"),
        ({"country": ["EL", "GR"]}, "two rows"),
        ({"country": ["Poland"]}, "two-letter"),
        ({"country": ["PL"], "region": ["yes"]}, "Did you mean regions"),
        ({"country": ["PL"], "psu": ["maybe"]}, "yes or no"),
        ({"country": ["PL"], "merge": ["PL1"]}, "ES63"),
    ],
)
def test_bad_rules(changes, words):
    with pytest.raises(ShareError, match=words):
        silc_rules(pd.DataFrame(changes))


def test_bad_registers():
    frame = register("IT", "A B", [1, 2])
    for bad, words in [
        (frame.drop(columns="DB075"), "needs DB075"),
        (frame.assign(DB030=1), "household 1 of IT"),
        (frame.assign(DB020=16), "two-letter"),
    ]:
        with pytest.raises(ShareError, match=words):
            silc_design(bad)


@pytest.mark.parametrize("codes", [[0, 11, 100, NA], ["000", "011", "100", ""]])
def test_rx070(codes):
    found = arope(pd.DataFrame({"RX070": codes}), code="RX070")
    np.testing.assert_array_equal(found, [[0, 0, 0, 0], [1, 0, 1, 1], [1, 1, 0, 0], [NA] * 4])
    with pytest.raises(ShareError, match="is -1 in 1 row"):
        arope(pd.DataFrame({"RX070": [0, -1]}), code="RX070")


def test_missing_components():
    frame = pd.DataFrame({"a": [1, 0, 0, 0], "b": [NA, NA, 0, 0], "c": [0, 0, 2, 1]})
    sources = {"poor": "a", "deprived": "b", "lowwork": "c"}
    np.testing.assert_array_equal(arope(frame, **sources).arope, [NA, NA, 0, 1])
    np.testing.assert_array_equal(arope(frame, **sources, partial=True).arope, [1, NA, 0, 1])


def test_the_two_definitions():
    frame = pd.DataFrame({"no": 0, "n": [3, 4, 6, 7], "wi": [0.2, 0.1, 0.1, 99], "age": [30, 59, 64, 65]})
    sources = {"poor": "no", "lacks": "n", "intensity": "wi", "age": "age"}
    old, new = (arope(frame, **sources, definition=year) for year in (2020, 2030))
    np.testing.assert_array_equal([old.deprived, old.lowwork], [[0, 1, 1, 1], [0, 1, NA, NA]])
    np.testing.assert_array_equal([new.deprived, new.lowwork], [[0, 0, 0, 1], [1, 1, 1, NA]])
    by_year = arope(pd.concat([frame.assign(rb010=2020), frame.assign(rb010=2021)]), **sources)
    np.testing.assert_array_equal(by_year, pd.concat([old, new]))
    assert by_year.attrs["definitions"] == (2020, 2030)
    assert by_year.arope.notna().all()


def test_low_work_covers_only_its_ages_in_ready_made_variables():
    frame = pd.DataFrame(
        {"RB010": 2022, "RX070": [1, 0, 100, 0], "RX020": [30, 64, 65, 20], "RX050": [1, 0, 2, 2]}
    )
    np.testing.assert_array_equal(arope(frame, code="RX070").lowwork, [1, 0, NA, 0])
    found = arope(frame, code="RX070", lowwork="RX050")
    np.testing.assert_array_equal([found.lowwork, found.arope], [[1, 0, NA, NA], [1, 0, 1, 0]])


def test_items_are_missing_only_where_it_matters():
    rows = [[1] * 4 + [NA] * 5, [1] * 3 + [NA] + [0] * 5, [NA] * 3 + [0] * 6]
    frame = pd.DataFrame(rows, columns=list("abcdefghi")).assign(no=0)
    np.testing.assert_array_equal(
        arope(frame, poor="no", lowwork="no", items=list("abcdefghi")).arope, [1, NA, 0]
    )


def test_work_intensity_from_months():
    columns = ["hh", "age", "worked", "student", "retired", "old", "new"]
    rows = [
        (1, 40, 0, 0, 0, 1, 1), (1, 20, 12, 1, 0, 1, 1), (1, 5, NA, NA, NA, 1, 1), (1, 70, 12, 0, 1, NA, NA),
        (2, 50, 0, 0, 0, 1, 0), (2, 62, 12, 0, 0, NA, 0),
        (3, 55, 0, 0, 1, 1, NA),
        (4, 21, 0, 1, 0, NA, NA),
        (5, 30, NA, 0, 0, NA, NA), (5, 66, 0, 0, 1, NA, NA),
    ]  # fmt: skip
    frame = pd.DataFrame(rows, columns=columns).assign(no=0, year=12)
    sources = {"poor": "no", "deprived": "no", "months": ["worked", "year"], "age": "age", "household": "hh"}
    np.testing.assert_array_equal(arope(frame, **sources, student="student").lowwork, frame.old)
    new = arope(frame, **sources, student="student", retired="retired", definition=2030)
    np.testing.assert_array_equal(new.lowwork, frame.new)
    np.testing.assert_array_equal(new.arope, [1, 1, 1, 0, 0, 0, 0, 0, NA, 0])


def test_each_country_has_its_own_threshold():
    frame = pd.DataFrame({"c": list("aaaabbb"), "y": [59, 100, 200, NA, 6, 10, 20], "w": 2, "no": 0})
    found = arope(frame, income="y", weight="w", by="c", deprived="no", lowwork="no")
    np.testing.assert_array_equal(found.poor, [1, 0, 0, NA, 0, 0, 0])
