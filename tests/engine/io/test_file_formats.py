"""Binary formats: what survives, and that other programs read and write the same."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.missing import tagged, tags
from sharestat.engine.data.user_missing import coded_values, declare_missing, undeclare_missing
from sharestat.engine.io import readstat
from sharestat.engine.io.files import read, read_data, write, write_data

A, Z = tagged(1), tagged(26)


@pytest.fixture
def rich():
    trust = Column([-2, 1, -1, np.nan], Meta("Trust", {-1.0: "Don't know", 1.0: "Some", 99.0: "Other"}))
    region = Column(["Liège", "XX", "", "Île-de-France"], Meta(value_labels={"XX": "None given"}))
    columns = {
        "sex": Column(
            [1, 2, A, Z], Meta("Sex " * 30 + "?", {1.0: "Mâle", ".a": "Refusal"}, "sexes", "%8.0g")
        ),
        "trust": declare_missing(trust, [(-np.inf, -1.0), (99.0, 99.0)]),
        "region": declare_missing(region, [("XX", "XX")]),
        "weight": Column([0.1 + 0.2, -1e-30, 2.0**53 + 2, np.nan], Meta(value_labels={0.5: "half"})),
        "born": Column([0, -3650, 21310, A], Meta(format="%tdCCYY-NN-DD")),
        "seen": Column([1.5e12 + 123, 0, np.nan, -1e12], Meta(format="%tc")),
        "essay": Column(["é" * 1500, "", "short", "é" * 1500]),
    }
    notes = {"_dta[_svy_wvar]": "weight", "sex[note1]": "It's (not) a/b\nc"}
    return Dataset(columns, 4, "People " * 10 + "!", {"unused": {1.0: "one"}}, notes)


def reread(data, path, **options):
    write_data(data, path, replace=True, **options)
    return read_data(path)[0]


def assert_same_values(found, wanted):
    assert found.names == wanted.names
    for name in wanted.names:
        np.testing.assert_array_equal(found[name].values, wanted[name].values, err_msg=name)
        if not wanted[name].is_string:
            assert tags(found[name].values).tolist() == tags(wanted[name].values).tolist(), name


@pytest.mark.parametrize("chain", ["dta", "sav", "zsav", "parquet", "sav dta parquet sav", "dta sav dta"])
def test_everything_survives(rich, tmp_path, chain):
    found = rich.assign({HIDDEN + "x": [1, 2, 3, 4]})
    for suffix in chain.split():
        found = reread(found, tmp_path / f"a.{suffix}")
    assert_same_values(found, rich)
    assert list(found.columns) == rich.names
    for name in rich.names:
        meta, wanted = found[name].meta, rich[name].meta
        defaults = {field: "" for field in ("format", "label_name") if not getattr(wanted, field)}
        assert replace(meta, **defaults, storage="") == wanted, name
    assert (found.label, found.characteristics) == (rich.label, rich.characteristics)
    assert found.label_sets["unused"] == {1.0: "one"}


@pytest.mark.parametrize("suffix", ["xpt", "xlsx"])
def test_plainer_formats_keep_values_and_say_what_they_lose(rich, tmp_path, suffix):
    notes = write_data(rich, tmp_path / f"a.{suffix}")
    assert_same_values(read_data(tmp_path / f"a.{suffix}")[0], rich)
    assert "value labels" in notes[-1] and "declared design" in notes[-1]


@given(
    st.lists(st.floats(1e-70, 1e70) | st.floats(-1e70, -1e-70) | st.integers(-40_000, 40_000), min_size=1),
    st.sampled_from(["dta", "sav", "zsav", "xpt", "csv", "parquet"]),
)
def test_numbers_come_back_exactly(tmp_path_factory, numbers, suffix):
    data = Dataset.of({"x": [*numbers, Z, np.nan]})
    assert_same_values(reread(data, tmp_path_factory.getbasetemp() / f"numbers.{suffix}"), data)


@pytest.mark.parametrize("edge", [100, 101, -127, -128, 32740, 32741, 2147483620, 2147483621, 151, 152, -100])
@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_numbers_at_the_edge_of_a_storage_type(tmp_path, edge, suffix):
    assert reread(Dataset.of({"x": [edge]}), tmp_path / f"a.{suffix}")["x"].values.tolist() == [edge]


@pytest.mark.parametrize("suffix", ["dta", "sav", "zsav", "xpt", "csv", "xlsx", "parquet"])
def test_no_rows(rich, tmp_path, suffix):
    found = reread(rich.take(np.zeros(4, bool)), tmp_path / f"a.{suffix}")
    assert (found.names, len(found)) == (rich.names, 0)


@pytest.mark.parametrize("version", [11, 12, 13, 14])
def test_other_programs_read_our_stata_files(rich, tmp_path, version):
    data = rich if version > 12 else rich.drop(["essay"])
    write_data(data, tmp_path / "a.dta", version=version)
    frame, meta = pyreadstat.read_dta(tmp_path / "a.dta", user_missing=True, disable_datetime_conversion=True)
    assert frame.sex.tolist() == [1, 2, "a", "z"]
    assert meta.variable_value_labels["sex"] == {1: "Mâle", "a": "Refusal"}
    other = pd.read_stata(tmp_path / "a.dta", convert_categoricals=False, convert_dates=False)
    for name in {"region", "essay", "weight"} & set(data.names):
        np.testing.assert_array_equal(other[name].to_numpy(), data[name].values)
        np.testing.assert_array_equal(frame[name].to_numpy(), data[name].values)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("release", [114, 117, 118, 119])
def test_stata_files_from_pandas(tmp_path, release, order):
    frame = pd.DataFrame({"n": np.int16([1, -5]), "x": np.float32([0.5, np.nan]), "s": ["Köln", "b"]})
    frame["c"] = pd.Categorical(["oui", "é"])
    long = {"convert_strl": ["s"]} if release > 114 and order == "<" else {}
    frame.to_stata(tmp_path / "a.dta", version=release, byteorder=order, write_index=False, **long)
    data, notes = read_data(tmp_path / "a.dta")
    assert_same_values(data.drop(["c"]), Dataset.of(frame.drop(columns="c")))
    assert data["c"].meta.value_labels == {0: "oui", 1: "é"}
    assert any("Latin-1" in note for note in notes) == (release < 118)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_one_bad_label_spoils_nothing_else(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    write_data(Dataset.of({"x": Column([1], Meta("Čas", {1.0: "caf?s"}))}), path)
    path.write_bytes(path.read_bytes().replace(b"caf?s", b"caf\xe9s"))
    data, notes = read_data(path)
    assert (data["x"].meta.label, data["x"].meta.value_labels) == ("Čas", {1.0: "cafés"})
    assert "cafés" in notes[0]


@pytest.mark.parametrize("suffix", ["sav", "zsav"])
def test_readstat_reads_our_spss_files(rich, tmp_path, suffix):
    write_data(rich, tmp_path / f"a.{suffix}")
    frame, meta = pyreadstat.read_sav(tmp_path / f"a.{suffix}", user_missing=True)
    assert frame.sex.tolist() == [1, 2, -101, -126]
    assert frame.trust[:3].tolist() == [-2, 1, -1]
    assert frame.essay.tolist() == list(rich["essay"].values)
    assert str(frame.born[2]) == "2018-05-06"
    assert meta.variable_value_labels["trust"][-1] == "Don't know"
    assert meta.missing_ranges["region"] == [{"lo": "XX", "hi": "XX"}]


@pytest.mark.pspp
@pytest.mark.skipif(not shutil.which("pspp"), reason="PSPP is not installed")
@pytest.mark.parametrize("how", ["/UNCOMPRESSED", "/COMPRESSED", "/ZCOMPRESSED"])
def test_everything_survives_a_visit_to_pspp(rich, tmp_path, how):
    write_data(rich, tmp_path / "a.zsav")
    (tmp_path / "a.sps").write_text(f"GET FILE='a.zsav'.\nSAVE OUTFILE='b.sav' {how}.\n")
    done = subprocess.run(["pspp", "a.sps"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "warning" not in done.stdout + done.stderr
    found = read_data(tmp_path / "b.sav")[0]
    assert_same_values(found, rich)
    assert [found[name].meta.value_labels for name in rich.names] == [
        rich[name].meta.value_labels for name in rich.names
    ]
    assert found["region"].missing.tolist() == [False, True, True, False]
    assert found.characteristics == rich.characteristics


@pytest.mark.pspp
@pytest.mark.skipif(not shutil.which("pspp"), reason="PSPP is not installed")
def test_a_portable_file_from_pspp(tmp_path):
    (tmp_path / "a.sps").write_text(
        "DATA LIST LIST /x (F8.2) s (A3) d (DATE11).\nBEGIN DATA\n-1.25 ab 02-JAN-1960\n9 c .\nEND DATA.\n"
        "MISSING VALUES x (8 THRU 10).\nVALUE LABELS x 9 'Refusal'.\nEXPORT OUTFILE='a.por'.\n"
    )
    subprocess.run(["pspp", "a.sps"], cwd=tmp_path, capture_output=True, check=True)
    data = read_data(tmp_path / "a.por")[0]
    assert_same_values(data, Dataset.of({"X": [-1.25, A], "S": ["ab", "c"], "D": [1, np.nan]}))
    assert data["X"].meta.value_labels == {".a": "Refusal"}
    assert_same_values(reread(data.drop(["X"]), tmp_path / "b.por"), data.drop(["X"]))


@pytest.mark.parametrize("version", [5, 8])
def test_transport_files_both_ways(tmp_path, version):
    name, label = ("X", "Short") if version == 5 else ("a_rather_long_name", "Long " * 20 + "label")
    frame = pd.DataFrame({name: [0.1, -123456.789, 0, np.nan], "S": ["a", "", "bcd", "e"]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=version, column_labels=[label, ""])
    data = read_data(tmp_path / "a.xpt")[0]
    assert_same_values(data, Dataset.of(frame))
    assert data[name].meta.label == label
    write_data(data, tmp_path / "b.xpt")
    back, meta = pyreadstat.read_xport(tmp_path / "b.xpt")
    assert_same_values(Dataset.of(back), data)
    assert meta.column_labels[0] == label


@pytest.mark.skipif(not hasattr(pyreadstat, "write_sas7bdat"), reason="needs a newer pyreadstat")
def test_a_sas_data_set(tmp_path):
    frame = pd.DataFrame({"x": [1.5, np.nan], "s": ["é", "b"]})
    pyreadstat.write_sas7bdat(frame, tmp_path / "a.sas7bdat", column_labels=["Label", ""])
    data = read_data(tmp_path / "a.sas7bdat")[0]
    assert_same_values(data, Dataset.of(frame))
    assert data["x"].meta.label == "Label"


@pytest.mark.parametrize("dot", [".", ""])
def test_value_labels_from_a_sas_catalog(tmp_path, monkeypatch, dot):
    about = {
        "number_rows": 2,
        "file_label": None,
        "column_names_to_labels": {},
        "original_variable_types": {"x": f"FRUIT8{dot}", "s": f"$SEX{dot}"},
        "readstat_variable_types": {"x": "double", "s": "string"},
        "value_labels": {f"FRUIT{dot}": {1.0: "Fig", "A": "Apple"}, f"$SEX{dot}": {"f": "Female"}},
    }
    monkeypatch.setattr(readstat, "call", lambda *_, **__: ({"x": [1.0, "A"], "s": ["f", ""]}, about))
    for name in ("a.sas7bdat", "a.sas7bcat"):
        (tmp_path / name).touch()
    data, notes = read_data(tmp_path / "a.sas7bdat")
    assert_same_values(data, Dataset.of({"x": [1, A], "s": ["f", ""]}))
    assert [data[name].meta.value_labels for name in "xs"] == [{1: "Fig", ".a": "Apple"}, {"f": "Female"}]
    assert "a.sas7bcat" in notes[0]


def test_parquet_from_pandas(tmp_path):
    day = pd.to_datetime(["1960-01-02", None])
    columns = {"id": pd.array([2**53 + 1, None], "Int64"), "a b": [True, False], "t": day, "d": day.date}
    pd.DataFrame(columns | {"c": pd.Categorical(["x", None])}).to_parquet(tmp_path / "a.parquet")
    wanted = {
        "id": [str(2**53 + 1), ""],
        "a_b": [1, 0],
        "t": [864e5, np.nan],
        "d": [1, np.nan],
        "c": ["x", ""],
    }
    assert_same_values(read_data(tmp_path / "a.parquet")[0], Dataset.of(wanted))


def test_text_is_never_a_formula_in_a_workbook(tmp_path):
    data = Dataset.of({"s": ["=1+1", "+A1", "-A1", "@SUM(A1)", "#N/A"]})
    assert_same_values(reread(data, tmp_path / "a.xlsx"), data)
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]} == {"s"}
    assert "formula" in write_data(data, tmp_path / "a.csv")[0]


@pytest.mark.parametrize(
    ("columns", "suffix", "cause"),
    [
        ({"a" * 33: [1]}, "dta", "32 letters"),
        ({"a": [1], "A": [2]}, "sav", "cannot tell a from A"),
        ({"a": [1e300]}, "xpt", "cannot hold"),
        ({"a": ["\x01"]}, "xlsx", "control characters"),
        ({"a": [1]}, "sas7bdat", "cannot be written"),
        ({"a": [1]}, "mat", "not known"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, columns, suffix, cause):
    with pytest.raises(ShareError, match=cause):
        write_data(Dataset.of(columns), tmp_path / f"a.{suffix}")
    assert not list(tmp_path.iterdir())


def test_user_missing_codes_can_be_had_back():
    column = Column([7, 1, A, 9, np.nan], Meta(value_labels={7.0: "Refusal", 8.0: "Unsure"}))
    declared = declare_missing(column, [(7.0, 9.0)])
    assert tags(declared.values).tolist() == [2, -1, 1, 4, 0]
    assert declared.meta.value_labels == {".b": "Refusal", ".c": "Unsure"}
    assert coded_values(declare_missing(declared, [(1.0, 1.0)]))[[0, 1, 3]].tolist() == [7, 1, 9]
    assert undeclare_missing(declared).meta == column.meta


def test_from_pandas_and_back(rich, tmp_path):
    write(rich.to_pandas(), tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet", labels=True).sex[0] == "Mâle"
    with pytest.warns(UserWarning, match="does not keep"):
        write(rich.select(["weight"]).to_pandas(), tmp_path / "a.csv")
