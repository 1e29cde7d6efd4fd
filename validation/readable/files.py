"""Reading in R the files that a script names."""

import re
from pathlib import Path

from sharestat.engine.base.examples import PREFIX
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import read_data, with_suffix
from sharestat.validation.readable.code import called, column, vector
from sharestat.validation.readable.registry import NotInRError
from sharestat.validation.readable.writer import Variables, Writer
from sharestat.validation.rscript import literal

_HAVEN = {
    ".dta": "read_dta", ".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por", ".xpt": "read_xpt",
    ".sas7bdat": "read_sas",
}  # fmt: skip
_TEXT = {".csv": "read.csv", ".tsv": "read.delim"}


def read(r: Writer, path: Path, into: str) -> Variables:
    """Read a file into an R data frame. Its variables' names and types are looked up in the file."""
    path = with_suffix(path)
    if path in r.state.saved:
        holder, variables = r.state.saved[path]
        r.line(f"{into} <- {holder}")
        if path.suffix.lower() not in (".dta", ".parquet"):  # others may change a type or a name on the way
            r.step.read, r.step.loose = path, True
        return variables
    synthetic = path.name.startswith(PREFIX)
    actual = r.elsewhere / path.name if r.elsewhere and not synthetic else path
    if synthetic or (r.elsewhere and actual.is_file()):
        return exported(r, read_data(actual)[0], path.stem.removeprefix(PREFIX), into)
    r.inputs.append(path)
    if not path.is_file():
        r.line(f"{into} <- {_reader(path, None)}")
        return Variables(unknown=True)
    _reader(path, None)
    data, notes = read_data(path)
    return loaded(r, path, data, into, lenient=bool(notes))


def exported(r: Writer, data: Dataset, stem: str, into: str) -> Variables:
    """Give R some data that have no file, as one in the folder beside the R code."""
    r.exports[path := r.folder / f"{stem}.dta"] = data
    return loaded(r, path, data, into)


def loaded(
    r: Writer, path: Path, data: Dataset, into: str, *, lenient: bool = False, lower: bool = False
) -> Variables:
    r.step.read = path
    r.step.loose |= path.suffix.lower() in _TEXT and (lenient or _has_semicolons(path))
    r.line(f"{into} <- {_reader(path, data, lower)}")
    for name in data.names if path.suffix.lower() not in _TEXT else ():
        own, form = column(name, into), data[name].meta.format.replace("-", "")
        if form.startswith(("%td", "%d")):
            r.line(f"{own} <- as.numeric({own}) + 3653  # days since 1960")
        elif form.lower().startswith("%tc"):
            r.line(f"{own} <- 1000 * (as.numeric({own}) + 3653 * 86400)  # milliseconds since 1960")
    return Variables.of(data)


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(10_000)


def _has_semicolons(path: Path) -> bool:
    return (header := _first_line(path)).count(b";") > header.count(b",")


def _reader(path: Path, data: Dataset | None, lower: bool = False) -> str:
    suffix, file = path.suffix.lower(), literal(path.as_posix())
    if suffix in _HAVEN:
        old = (
            suffix == ".dta" and path.is_file() and not re.search(rb"<release>1(1[89]|2)", _first_line(path))
        )
        labelled = called(f"haven::{_HAVEN[suffix]}", file, encoding='"latin1"' if old else None)
        return f"as.data.frame(haven::zap_labels({labelled}))"
    if suffix == ".rds":
        return f"plain_columns(readRDS({file}))"
    if suffix not in _TEXT:
        raise NotInRError(f"a {suffix} file")
    if data is None:
        return called(_TEXT[suffix], file)
    texts = [name for name in data.names if data[name].is_string]
    cells = called(
        _TEXT[suffix], file, colClasses='"character"', sep='";"' if _has_semicolons(path) else None
    )
    return called(
        "numbers", cells, **{"except": vector(texts) if texts else None}, lower="TRUE" if lower else None
    )
