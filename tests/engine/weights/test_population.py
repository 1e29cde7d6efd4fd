"""Margins from counts in each of Eurostat's layouts. Every count is 1,000 + its age, and 1 + age die."""

import gzip

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError
from sharestat.engine.surveys.examples import synthetic
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.engine.weights.margins.population import population_margins

YEARS = (2011, 2012)
BANDS = [sum(range(1097, 1099)), 1099 + 1100]
AGES = {f"Y{age}": (age, f"{age} years") for age in range(97, 100)} | {
    "Y_OPEN": (100, "Open-ended age class")
}
SERIES = [
    (sex, word, code, *age) for sex, word in (("M", "Males"), ("F", "Females")) for code, age in AGES.items()
]


def tsv(base=1000, years=YEARS, head="freq,unit,sex,age,geo\\TIME_PERIOD", lead="A,NR"):
    rows = [f"{lead},{sex},{code},EL" + f"\t{base + age} bp" * len(years) for sex, _, code, age, _ in SERIES]
    return "\n".join(
        [head + "".join(f"\t{year} " for year in years), *rows, f"{lead},T,TOTAL,EL\t: \t: c", ""]
    )


def long(head, row):
    rows = [row.format(*series, year, 1000 + series[3]) for series in SERIES for year in YEARS]
    return "\n".join([head, *rows, ""])


LAYOUTS = {
    "a.tsv": tsv(),
    "old.tsv": tsv(years=YEARS[::-1], head="unit,sex,age,geo\\time", lead="NR"),
    "sdmx1.csv": long(
        "DATAFLOW,LAST UPDATE,freq,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        "ESTAT:DEMO_PJAN(1.0),01/02/24 23:00:00,A,NR,{2},{0},EL,{5},{6}.0,",
    ),
    "sdmx2.csv": long(
        "STRUCTURE,STRUCTURE_ID,unit,Unit of measure,age,Age class,sex,Sex,geo,"
        "Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value,OBS_FLAG",
        "dataflow,ESTAT:DEMO_PJAN(1.0),NR,Number,{2},{4},{0},{1},EL,Greece,{5},,{6},,p",
    ),
    "both.csv": long("unit,age,sex,geo,TIME_PERIOD,OBS_VALUE", "NR:Number,{2}:{4},{0}:{1},EL:Greece,{5},{6}"),
    "labelled.csv": long(
        '"SEX","GEO","TIME","AGE","UNIT","Value","Flag and Footnotes"',
        '"{1}","Greece","{5}","{4}","Number","{6:,}",""',
    ),
    "plain.csv": long("country;year;sex;age;population", "GR;{5};{1};{3};{6}"),
}


def margins(tmp_path, name, text, **options):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return population_margins(tmp_path / name, **{"base": 2011, "ages": [97, 99], "geo": "GR"} | options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout(tmp_path, name):
    result = margins(tmp_path, name, LAYOUTS[name], codes="share")
    assert result.values["estimate"].tolist() == BANDS * 2
    assert result.levels == {"country": [19] * 4, "sex": ["M", "M", "F", "F"], "agegrp": [97, 99] * 2}


def test_an_area_spelt_in_two_ways_is_one(tmp_path):
    text = LAYOUTS["labelled.csv"].replace("Greece", "GREECE", 1)
    assert margins(tmp_path, "a.csv", text).values["estimate"].tolist() == BANDS * 2


def test_a_compressed_download(tmp_path):
    assert (
        margins(tmp_path, "a.tsv.gz", gzip.compress(tsv().encode())).values["estimate"].tolist() == BANDS * 2
    )


def test_a_death_counts_at_its_age_in_the_base_year(tmp_path):
    (tmp_path / "deaths.tsv").write_text(tsv(base=1))
    result = margins(tmp_path, "a.tsv", tsv(), deaths=tmp_path / "deaths.tsv", survive=2013)
    assert result.values["deaths"].tolist() == [98 + 99 + 99 + 100, 100 + 101 + 101] * 2
    assert result.values["estimate"].tolist() == [BANDS[0] - 396, BANDS[1] - 302] * 2
    with pytest.raises(ShareError, match="deaths of men in EL, 2013: no counts"):
        margins(tmp_path, "a.tsv", tsv(), deaths=tmp_path / "deaths.tsv", survive=2014)


def test_the_open_class_may_start_early_but_cannot_be_split(tmp_path):
    early = tsv().replace("1099 bp", ": ")
    assert margins(tmp_path, "a.tsv", early).values["estimate"].tolist() == [BANDS[0], 1100] * 2
    with pytest.raises(ShareError, match=r"99\+ cannot be split at 100"):
        margins(tmp_path, "a.tsv", early, ages=[97, 100])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1098 bp", ": ", "women in EL, 2011: no count for age 98"),
        ("1099 bp", ": c", "no count for age 99 and over"),
        ("1100 bp", ": ", "no count for age 100 and over"),
        (",F,", ",T,", "women in EL, 2011: no counts"),
        ("Y98", "Y97", "given twice"),
        ("Y98", "middle", "the age 'middle'"),
        ("1098", "-4", "the value '-4 bp'"),
        ("A,NR", "A,PC", "the unit 'PC'"),
        ("2011", "2010", "nothing for 2011; it covers 2010 to 2012"),
        ("EL", "ES", "unknown area GR"),
    ],
)
def test_a_gap_is_an_error_and_never_a_zero(tmp_path, old, new, words):
    with pytest.raises(ShareError, match=words):
        margins(tmp_path, "a.tsv", tsv().replace(old, new))


def test_an_extract_that_skips_ages_before_the_open_class():
    table = pd.DataFrame({"sex": [*"MMFF"], "age": ["Y89", "Y_OPEN"] * 2, "value": [900, 3000] * 2})
    assert "taken to start at 90" in population_margins(table, base=2011, ages=[89]).notes[0]
    with pytest.raises(ShareError, match="no count for age 90 and over"):
        population_margins(table.assign(value=[900, 40] * 2), base=2011, ages=[89])


def test_a_total_shows_that_the_last_single_ages_are_lost():
    rows = [(sex, age, value) for sex in "MF" for age, value in (("Y_LT1", 5), ("Y1", None), ("Y_OPEN", 7))]
    table = pd.DataFrame([*rows, ("M", "TOTAL", 12), ("F", "TOTAL", 20)], columns=["sex", "age", "value"])
    with pytest.raises(
        ShareError, match=r"gap is not a zero\n  population of women, 2011: no count for age 1"
    ):
        population_margins(table, base=2011, ages=[0])


def test_age_groups_add_up_where_they_fit():
    ages = ["Y50-54", "Y55-59", "Y_GE60", "Y_GE65", "Y60-64"]
    table = pd.DataFrame({"sex": [*"MMMMMFFFFF"], "age": ages * 2, "value": [1, 2, 12, 8, 4] * 2})
    assert population_margins(table, base=2011, ages=[50, 60]).values["estimate"].tolist() == [3, 12] * 2
    with pytest.raises(ShareError, match="55-59 cannot be split at 57"):
        population_margins(table, base=2011, ages=[50, 57])


def test_the_table_that_share_supplies():
    rows = [
        ("AT", region, 2011, age, sex, people * size, size)
        for region, size in (("AT1", 1), ("AT2", 2))
        for age in (50, 51)
        for sex, people in ((0, 10), (1, 20), (2, 30))
    ]
    table = pd.DataFrame(rows, columns=["country", "nuts1", "year", "age", "sex", "pop", "deaths"])
    result = population_margins(
        table, base=2011, survive=2012, ages=[50], regions=True, recode={"M": 1, "F": 2}
    )
    assert result.values["estimate"].tolist() == [54, 114, 56, 112]
    assert (result.levels["sex"], result.levels["nuts1"][2:]) == ([1, 2, None, None], ["AT1", "AT2"])


def test_the_result_feeds_calibrate():
    result = population_margins("sysuse:share_population", base=2019, ages=[50, 60, 70, 80], regions=True)
    design = Design(synthetic("share_release"), weight="dw")
    design = calibrate(design, "sex#agegrp nuts1", result, by="country", bounds=(0.2, 4), scale=True)
    assert design.weights == pytest.approx(design.to_pandas().cciw.fillna(0).to_numpy())


def test_regions_must_cover_their_country():
    with pytest.raises(ShareError, match="the regions of AT add up to"):
        population_margins("sysuse:share_population", base=2019, ages=[50], geo="AT", regions=["AT1", "AT2"])


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(LAYOUTS)),
    st.floats(0, 1),
    st.integers(0, 40),
    st.text(',;\t\n":\\ .-e0Yé', max_size=4),
)
def test_a_damaged_file_is_read_or_refused(tmp_path, name, place, cut, inserted):
    text = LAYOUTS[name]
    at = int(place * len(text))
    try:
        result = margins(tmp_path, name, text[:at] + inserted + text[at + cut :])
    except ShareError as error:
        assert error.cause
    else:
        assert len(result) == 4 and (result.values["estimate"] >= 0).all()


def test_regions_that_were_not_asked_for_are_noted():
    counts = pd.DataFrame(
        {"geo": geo, "sex": sex, "age": age, "year": 2011, "value": value}
        for geo, value in (("AT", 30), ("AT1", 10), ("AT2", 20))
        for sex in "MF"
        for age in ("Y99", "Y_OPEN")
    )
    assert "The option regions" in " ".join(population_margins(counts, base=2011, ages=[99]).notes)
    for table, regions in ((counts, True), (counts[counts.geo == "AT"], False)):
        assert not population_margins(table, base=2011, ages=[99], regions=regions).notes
