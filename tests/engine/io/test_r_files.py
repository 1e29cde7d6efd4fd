"""R's data files, both ways against R itself."""

import subprocess

import numpy as np
import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tags
from sharestat.engine.io.files import read_data, write_data

FRAME = """
library(haven)
x <- data.frame(id = 1:4, w = c(.1, NA, 3, 1e300), ok = c(TRUE, NA, FALSE, TRUE),
  town = c("Plzeň", "", "b", "b"),
  f = factor(c("z", "a", NA, "z"), c("z", "m", "a")), o = ordered(c("lo", "hi", "hi", "lo"), c("lo", "hi")),
  d = as.Date(c("2020-02-01", NA, "1959-12-31", "1970-01-01")),
  t = as.POSIXct("1960-01-02 00:00:01", tz = "UTC") + 0:3)
x$l <- labelled(c(1, 2, tagged_na("b"), NA), c(Yes = 1, No = 2, Refused = tagged_na("b")), "A question")
x$s <- labelled_spss(c(1, 8, 99, 2), c(DK = 8), na_values = 8, na_range = c(90, Inf))
"""


def in_r(folder, code):
    (folder / "a.R").write_text(code, encoding="utf-8")
    done = subprocess.run(
        ["Rscript", "-e", 'source("a.R", encoding = "UTF-8")'], cwd=folder, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    in_r(
        folder,
        FRAME
        + """
saveRDS(x, "x.rds"); saveRDS(x, "xz.rds", compress = "xz", version = 2); n <- 1; save(x, n, file = "x.RData")
y <- x[0, ]; save(x, y, file = "two.RData"); saveRDS(y, "empty.rds"); saveRDS(1:3, "vector.rds")
saveRDS(data.frame(t = as.POSIXct("1960-01-01 01:00", tz = "Europe/Berlin"),
  n = as.character(7L), row.names = "AT"), "more.rds")
x$m <- diag(4); saveRDS(x, "matrix.rds")
""",
    )
    return folder


@pytest.mark.parametrize("name", ["x.rds", "xz.rds", "x.RData"])
def test_what_r_saved(folder, name):
    data = read_data(folder / name)[0]
    expected = {
        "id": [1, 2, 3, 4],
        "ok": [1, np.nan, 0, 1],
        "f": [1, 3, np.nan, 1],
        "d": [21946, np.nan, -1, 3653],
    }
    for variable, values in (expected | {"s": [1, np.nan, np.nan, 2]}).items():
        np.testing.assert_array_equal(data[variable].values, values)
    assert data["town"].values.tolist() == ["Plzeň", "", "b", "b"]
    assert data["f"].meta.value_labels == {1: "z", 2: "m", 3: "a"}
    assert (data["t"].values[0], data["t"].meta.format) == (86_401_000, "%tc")
    assert tags(data["l"].values).tolist() == [-1, -1, 2, 0]
    assert (data["l"].meta.label, data["l"].meta.value_labels) == (
        "A question",
        {1: "Yes", 2: "No", ".b": "Refused"},
    )


def test_r_reads_back_what_it_saved(folder):
    write_data(read_data(folder / "x.rds")[0], folder / "back.rds")
    in_r(
        folder,
        FRAME
        + """
b <- readRDS("back.rds")
for (n in c("w", "town", "f", "o", "d", "t", "l", "s"))
  if (!isTRUE(all.equal(x[[n]], b[[n]], tolerance = 0))) stop(n)
stopifnot(identical(dim(b), dim(x)), identical(na_tag(b$l), na_tag(x$l)), !any(is.nan(b$w)), b$id == x$id)
""",
    )


def test_odd_frames(folder):
    assert len(read_data(folder / "empty.rds")[0]) == 0
    data = read_data(folder / "more.rds")[0]
    assert [data[name].values[0] for name in data.names] == ["AT", 3_600_000, "7"]
    for name, cause in (
        ("two.RData", "several data frames"),
        ("vector.rds", "no data frame"),
        ("matrix.rds", "column m"),
    ):
        with pytest.raises(ShareError, match=cause):
            read_data(folder / name)


def test_characteristics_travel(tmp_path):
    data = Dataset.of({"x": [1.0]})
    data = Dataset(data.columns, 1, "A label", characteristics={"_dta[_svy_wvar]": "x"})
    write_data(data, tmp_path / "a.rds")
    back = read_data(tmp_path / "a.rds")[0]
    assert (back.label, back.characteristics) == (data.label, data.characteristics)
