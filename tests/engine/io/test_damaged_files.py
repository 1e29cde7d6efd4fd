"""Files that are cut short or corrupt, and writes that fail."""

import contextlib
import random
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io import readstat
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.io.stata import writer as stata_writer

DATA = Dataset.of({"x": Column(np.arange(40) / 3, Meta("X", {1.0: "one"})), "s": ["abc", "de"] * 20})
BINARY = ["dta", "sav", "zsav", "por", "xpt", "xlsx", "parquet"]


@pytest.mark.parametrize("suffix", BINARY)
def test_a_cut_file_is_refused_and_a_corrupt_one_never_crashes(tmp_path, suffix):
    path, rng = tmp_path / f"a.{suffix}", random.Random(1)
    write_data(DATA, path)
    raw = path.read_bytes()
    for size in range(1, len(raw) - 90, 80):
        path.write_bytes(raw[:size])
        with pytest.raises(ShareError, match=r"a\.\w+ cannot be read as"):
            read_data(path)
    for _ in range(60):
        damaged = bytearray(raw)
        damaged[rng.randrange(len(raw))] = rng.choice([0, 127, 255])
        path.write_bytes(damaged)
        with contextlib.suppress(ShareError):
            data = read_data(path)[0]
            assert all(len(data[name]) == len(data) for name in data.names)


@given(st.text('ab01,;.\t "\n-é', max_size=40))
def test_any_text_is_read_or_refused_with_its_cause(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text, encoding="utf-8")
    try:
        data = read_data(path)[0]
    except ShareError as error:
        assert error.__cause__ is None
    else:
        assert all(len(data[name]) == len(data) for name in data.names)


def test_a_crash_of_readstat_is_a_message(tmp_path, monkeypatch):
    (tmp_path / "child.py").write_text("import os\nos._exit(139)\n")
    (tmp_path / "a.sas7bdat").write_bytes(b"nothing")
    with pytest.raises(ShareError, match="cannot be read as a SAS data set"):
        read_data(tmp_path / "a.sas7bdat")
    monkeypatch.setattr(readstat, "_CHILD", tmp_path / "child.py")
    with pytest.raises(ShareError, match="ReadStat library stopped"):
        read_data(tmp_path / "a.sas7bdat")


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs a limit on file size")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", [*BINARY, "csv"])
def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, suffix):
    import resource

    path = tmp_path / f"a.{suffix}"
    path.write_bytes(b"earlier")
    large = Dataset.of({"x": np.random.default_rng(1).random(150_000)})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, limits[1]))
    try:
        with pytest.raises(ShareError, match=r"cannot (be )?writ"):
            write_data(large, path, replace=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_ctrl_c_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "a.dta").write_bytes(b"earlier")
    monkeypatch.setattr(stata_writer, "join_records", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_data(DATA, tmp_path / "a.dta", replace=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
