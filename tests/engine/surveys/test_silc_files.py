"""Opening EU-SILC's files, and the variables that are derived from them."""

import numpy as np
import pandas as pd
import pytest

from sharestat.engine import ShareError, arope, persistent_poverty, silc_derive, silc_use
from sharestat.engine.surveys.examples import synthetic

NA = np.nan


@pytest.fixture
def release(tmp_path):
    """Two countries and two years in the user database's folders, with a stray longitudinal file."""
    for letter in "DHRP":
        frame = synthetic(f"silc_udb_{letter.lower()}").to_pandas()
        for (country, year), own in frame.groupby([f"{letter}B020", f"{letter}B010"]):
            if country in ("BE", "MT"):
                folder = tmp_path / country / f"{year:.0f}"
                folder.mkdir(parents=True, exist_ok=True)
                own = own.rename(columns=str.lower) if country == "MT" else own
                own.to_csv(folder / f"UDB_c{country}{year % 100:.0f}{letter}.csv", index=False)
    (tmp_path / "UDB_lBE23D.csv").write_text("DB010,DB020,DB030\n2021,BE,1\n")
    return tmp_path


def test_a_release_folder_is_linked_as_pandas_merges_it(release):
    opened = silc_use(release)
    d, h, r, p = (synthetic(f"silc_udb_{letter}").to_pandas() for letter in "dhrp")
    expected = r[r.RB020.isin(["BE", "MT"])]
    for other, letter, key in ((p, "P", "RB030"), (d, "D", "RX030"), (h, "H", "RX030")):
        theirs = [f"{letter}B0{n}0" for n in (1, 2, 3)]
        expected = expected.merge(other, "left", left_on=["RB010", "RB020", key], right_on=theirs)
    names = ["RB030", "DB060", "HX090", "PL060", "RX020"]
    np.testing.assert_allclose(opened.to_pandas()[names], expected[names])
    assert opened.report.files.tolist() == [4] * 4
    assert not opened.report.unused.any()


def test_selections(release):
    frame = silc_use(release, countries="mt", years=2023, files="D H", keep="hx*").to_pandas()
    assert (set(frame.country), set(frame.year), frame.hid.is_unique) == ({"MT"}, {2023}, True)
    assert "HX090" in frame and "DB090" in frame and "HY020" not in frame
    assert len(silc_use(release, longitudinal=True).data) == 1
    for asked, words in [
        ({"countries": ["BE", "PL"]}, "no PL"),
        ({"years": 2019}, "holds no"),
        ({"keep": "ZZ1"}, "ZZ1"),
    ]:
        with pytest.raises(ShareError, match=words):
            silc_use(release, **asked)


def test_what_does_not_match_is_reported(release):
    path = release / "MT/2023/UDB_cMT23H.csv"
    frame = pd.read_csv(path)
    frame.assign(hb030=frame.hb030.mask(frame.index == 0, 1)).to_csv(path, index=False)
    opened = silc_use(release, countries="MT")
    assert opened.report.set_index("file").loc["H", ["unused", "without"]].tolist() == [1, frame.hx040[0]]
    assert "MT 2023" in opened.notes[-1]
    (release / "UDB_cMT23H.csv").write_bytes(path.read_bytes())
    with pytest.raises(ShareError, match="two releases"):
        silc_use(release)


def test_derived_variables_equal_the_released_ones():
    data = silc_use("sysuse:silc_udb").data
    derived = silc_derive(data)
    compared = derived.report[derived.report.released != ""]
    assert len(compared) == 4 and (compared["equal"] == compared.compared).all()
    frame = data.to_pandas().join(derived.variables)
    own = arope(frame, poor="HX080", deprived="deprived", intensity="intensity")
    pd.testing.assert_frame_equal(
        own, arope(frame, code="RX070", lowwork="RX050").assign(poor=own.poor, lowwork=own.lowwork)
    )


def household(ages, year=2022, **columns):
    return pd.DataFrame({"RB010": year, "RB020": "AT", "RX030": 1, "RX020": ages, **columns})


def test_the_equivalence_scale():
    found = silc_derive(household([40, 14, 13, -1], HY020=4200, HY025=1.5), "income").variables
    assert (found.eqsize[0], found.eqincome[3]) == pytest.approx((2.1, 3000))
    with pytest.raises(ShareError, match="not the members"):
        silc_derive(household([40, 38], HY020=1, HX040=3), "income")


def test_a_child_needs_three_items_of_the_household():
    personal = {f"PD0{n}0": [2, 1, NA] for n in (2, 3, 5, 6, 7, 8)}
    items = {"HS021": 3, "HH050": 2, "HS040": 2, "HS050": 1, "HS060": 1, "HS110": 3, "HD080": 1}
    frame = household([40, 40, 5], **items, **personal)
    found = silc_derive(frame, "deprivation").variables
    assert (found.lacks.tolist(), found.deprived.tolist()) == ([8, 2, 8], [1, 0, 0])
    assert silc_derive(frame.assign(HS021=1), "deprivation").variables.deprived.tolist() == [1, 0, 1]
    old = frame.assign(RB010=2019, HS070=2, HS080=2, HS100=1)
    assert silc_derive(old, "deprivation").variables.lacks.tolist() == [4] * 3


def test_work_intensity_from_the_calendar():
    calendar = {f"PL211{month}": [2 if month < "G" else 5, 6, 7, NA] for month in "ABCDEFGHIJKL"}
    frame = household([40, 20, 58, 3], PL060=[21, NA, NA, NA], **calendar)
    assert silc_derive(frame, "work").variables.intensity.tolist() == pytest.approx([6 * 0.6 / 12] * 4)
    assert silc_derive(frame.assign(RB010=2019), "work").variables.intensity[3] == pytest.approx(6 * 0.6 / 24)


def test_persistent_poverty():
    histories = {1: [1, 0, 1, 1], 2: [1, 1, 1, 0], 3: [0, 0, 1, 1], 4: [NA, 1, 1, 1]}
    rows = [(pid, 2020 + t, poor, 1) for pid, each in histories.items() for t, poor in enumerate(each)]
    rows += [(5, 2019, 1, 1), (5, 2021, 1, 1), (5, 2022, 1, 1), (5, 2023, 1, 1), (1, 2023, 0, 5)]
    frame = pd.DataFrame(rows, columns=["RB030", "RB010", "poor", "RB110"]).sample(frac=1, random_state=1)
    found = persistent_poverty(frame, "poor").sort_index()
    assert found.dropna().to_dict() == {3: 1, 7: 0, 11: 0}
    with pytest.raises(ShareError, match="has 2 rows"):
        persistent_poverty(frame.drop(columns="RB110"), "poor")
