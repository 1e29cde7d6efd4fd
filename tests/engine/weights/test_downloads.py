"""Eurostat's downloads in their less usual forms."""

import pytest

from sharestat.engine import population_margins
from sharestat.engine.base.errors import ShareError

HEAD = "TIME,GEO,AGE,SEX,UNIT,Value\n"


@pytest.fixture
def margins(tmp_path):
    def read(text, name="p.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return population_margins(tmp_path / name, base=2019, ages=[50], **options)

    return read


def areas(sizes):
    rows = (f'2019,"{geo}",Y_GE50,{sex},NR,"{n}"\n' for geo, n in sizes.items() for sex in "MF")
    return HEAD + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (("690.125", "480.5"), (690.125, 480.5)),
        (("690,125", "480,5"), (690.125, 480.5)),
        (("690.125", "1.480.500 p"), (690_125, 1_480_500)),
        (("690,125", "480"), (690_125, 480)),
        (("690 125", "480,5"), (690_125, 480.5)),
    ],
)
def test_one_decimal_mark_holds_for_the_column(margins, cells, numbers):
    assert margins(areas(dict(zip(("AT", "BE"), cells, strict=True)))).values["estimate"][
        ::2
    ] == pytest.approx(numbers)


def test_a_doubtful_point_is_noted_and_can_be_settled(margins):
    text = areas({"AT": "690.125"})
    assert "separate thousands" in margins(text).notes[0]
    assert margins(text, reading={"decimal": "point"}).values["estimate"][0] == 690.125


def test_unknown_countries_stay_and_regions_and_unions_do_not(margins):
    sizes = {"European Union - 27 countries": 900, "Malta": 50, "Atlantis": 70, "Portugal": 100}
    result = margins(areas(sizes | {"Norte": 60, "Sul": 40}))
    assert result.levels["country"][::2] == ["Malta", "Atlantis", "Portugal"]
    assert "European Union" in result.notes[0] and "Norte, Sul" in result.notes[1]


def test_german_labels(margins):
    ages = {"50 Jahre": 1, "51 bis 54 Jahre": 20, "Offene Altersklasse": 300, "Insgesamt": "", "Unbekannt": 0}
    rows = (
        f"2019,Österreich,{age},{sex},Anzahl,{n}\n" for age, n in ages.items() for sex in ("Männer", "Frauen")
    )
    result = margins(HEAD + "".join(rows), encoding="cp1252", codes="share")
    assert result.levels["country"] == [11, 11] and result.values["estimate"][0] == 321


def test_another_code_page_is_noted_and_can_be_named(margins):
    text = areas({"Střední Čechy": 5})
    assert any("encoding()" in note for note in margins(text, encoding="cp1250").notes)
    assert (
        margins(text, encoding="cp1250", reading={"encoding": "cp1250"}).levels["country"][0]
        == "Střední Čechy"
    )


def test_deaths_are_no_population(margins):
    with pytest.raises(ShareError, match="table of deaths"):
        margins(areas({"AT": 5}), name="estat_demo_magec.csv")
    ages = {"50-59": 10, "60-79": 90, "80-89": 200, "90+": 100}
    text = HEAD + "".join(f"2019,AT,{age},{sex},NR,{n}\n" for age, n in ages.items() for sex in "MF")
    assert "table of deaths?" in margins(text).notes[0]


def test_totals_alone_are_refused(margins):
    with pytest.raises(ShareError, match="only totals of both sexes"):
        margins(HEAD + "2019,AT,TOTAL,T,NR,5\n")
