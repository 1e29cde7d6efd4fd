"""The fast way through a large text file reads what the careful way does."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sharestat.engine import ShareError
from sharestat.engine.io.files import read_data
from sharestat.engine.io.text import plain_numbers
from sharestat.engine.io.text import reader as text_reader

ODD = [
    *(
        "",
        " ",
        "NA",
        ".",
        ".a",
        "nan",
        "inf",
        "N/A",
        "007",
        "0",
        "-0",
        "-07",
        "0x1F",
        "0e5",
        "+4",
        " 5",
        "5 ",
        ".5",
    ),
    *(
        "128",
        "16777217",
        "9007199254740993",
        "1e400",
        "1.234",
        '"1,5"',
        '"7"',
        '""',
        '"NA"',
        ' "x"',
        '"a\nb"',
    ),
    *('5" disk', "é", "\n", "a b 01"),
]


def outcome(path, **options):
    try:
        data, notes = read_data(path, **options)
    except ShareError as error:
        return str(error)
    columns = {name: data[name] for name in data.names}
    return notes, {name: (c.keys(c.values), replace(c.meta, value_labels=())) for name, c in columns.items()}


def table():
    rng = np.random.default_rng(1)
    return [[str(row % 7), f"{rng.normal():.3f}", "AT", str(300 + row)] for row in range(130)]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 50, 110, 129]), st.integers(0, 4), st.sampled_from(ODD)), max_size=3
    ),
    st.sampled_from(",\t;"),
    st.sampled_from(["", "\n", "\n\nSource: none\n"]),
    st.booleans(),
)
def test_odd_cells_are_read_alike(tmp_path, monkeypatch, changes, delimiter, ending, like_stata):
    rows = table()
    for row, column, cell in changes:
        rows[row] = [cell if column in (place, 4) else old for place, old in enumerate(rows[row])]
    path = tmp_path / "data.csv"
    path.write_text("\n".join(map(delimiter.join, ["abcd", *rows])) + ending, encoding="utf-8")
    monkeypatch.setattr(plain_numbers, "PIECE", 10**9)
    expected = outcome(path, like_stata=like_stata)
    monkeypatch.setattr(plain_numbers, "PIECE", 700)
    assert outcome(path, like_stata=like_stata) == expected


@pytest.mark.parametrize("gap", ["", "NA"])
def test_plain_numbers_are_never_held_as_text(tmp_path, monkeypatch, gap):
    rows = table()
    rows[120] = [gap, gap, gap, "0.1"]
    (path := tmp_path / "data.csv").write_text("\n".join(map(",".join, ["abcd", *rows])))
    monkeypatch.setattr(plain_numbers, "PIECE", 700)
    monkeypatch.delattr(text_reader._Table, "_quickly")
    data = read_data(path)[0]
    assert [np.flatnonzero(data[name].missing).tolist() for name in "abcd"] == [[120], [120], [120], []]
    assert data["d"].values[119:121].tolist() == [419, 0.1]
