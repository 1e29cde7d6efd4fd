"""Reading and writing data files, by their extension."""

import dataclasses
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.examples import MAKERS, PREFIX
from sharestat.engine.base.whole_files import whole_file
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.stacked import mark_of, marked_for_export, recognisable
from sharestat.engine.io.archives import SUFFIXES, archive_of, unpacked
from sharestat.engine.io.binary import DamagedError
from sharestat.engine.io.names import with_case
from sharestat.engine.io.options import ReadOptions

_LARGE_FILE = 10_000_000

_TABLE = ("decimal", "varnames", "stringcols", "numericcols", "missing", "rowrange", "colrange", "like_stata")


@dataclasses.dataclass(frozen=True)
class _Format:
    title: str
    suffixes: tuple[str, ...]
    reader: str
    """A module of this package, imported when it is needed."""
    writer: str | None
    options: tuple[str, ...] = ("encoding",)
    keeps_marks: bool = False
    """Whether it holds characteristics, and so the declaration of imputations."""


_FORMATS = {
    "stata": _Format("a Stata file", (".dta",), "stata.reader", "stata.writer", keeps_marks=True),
    "spss": _Format("an SPSS file", (".sav", ".zsav"), "spss.reader", "spss.writer", keeps_marks=True),
    "portable": _Format("an SPSS portable file", (".por",), "spss.portable", "spss.portable"),
    "transport": _Format("a SAS transport file", (".xpt", ".v8xpt"), "sas.transport", "sas.transport"),
    "sas": _Format("a SAS data set", (".sas7bdat",), "sas.data_sets", None, ("encoding", "catalog")),
    "text": _Format(
        "delimited text",
        (".csv", ".tsv", ".txt", ".tab", ".dat", ".raw"),
        "text.reader",
        "text.writer",
        ("encoding", "delimiter", "quotes", *_TABLE, "guess"),
    ),
    "excel": _Format("an Excel workbook", (".xlsx", ".xlsm"), "excel", "excel", ("sheet", *_TABLE)),
    "parquet": _Format("a Parquet file", (".parquet",), "parquet", "parquet", (), keeps_marks=True),
    "r": _Format("a file of R", (".rds",), "r.reader", "r.writer", keeps_marks=True),
    "workspace": _Format("a workspace of R", (".rdata", ".rda"), "r.reader", None),
}
_WORDS = {
    "point": ".",
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
}
_URL = re.compile(r"(?:^|/)(https?|ftp):/", re.IGNORECASE)


def read(path: str | Path, *, labels: bool = False, dates: bool = False, **options: Any) -> pd.DataFrame:
    """The data file at ``path`` as a DataFrame.

    The format follows from the extension, also inside a .zip or .gz file, and ``sysuse:NAME`` gives synthetic
    data. Labels travel in ``attrs``, so that estimates show them and `write` saves them; with ``labels``,
    they take the place of the codes. Dates are Stata's numbers, or with ``dates`` pandas's datetimes.
    Whatever had to be guessed is a warning. ``options`` are the fields of `ReadOptions`.
    """
    data, notes = read_data(path, **options)
    _warn(notes)
    return marked_for_export(data, mark_of(data)).to_pandas(labels=labels, dates=dates)


def write(data: pd.DataFrame | Dataset, path: str | Path, *, replace: bool = False) -> None:
    """Save ``data`` at ``path``, in the format of its extension; over an existing file only with ``replace``.

    Whatever that format cannot hold is a warning.
    """
    _warn(write_data(Dataset.of(data), path, replace=replace))


def read_data(path: str | Path, *, kind: str | None = None, **options: Any) -> tuple[Dataset, list[str]]:
    """A file's data, and notes on whatever was guessed or changed. ``kind`` overrides the extension.

    ``options`` are the fields of `ReadOptions`; one that is None counts as not given.
    """
    given = {name: value for name, value in options.items() if value is not None}
    if Path(path).name.startswith(PREFIX):
        _checked(given, _Format("synthetic data", (), "", None, ()))
        data, notes = MAKERS[PREFIX](Path(path).name.removeprefix(PREFIX)), list[str]()
    else:
        with unpacked(local(path), _is_data) as file:
            form = _format(file, kind)
            data, notes = _read(file, form, _checked(given, form))
        if "like_stata" in form.options:  # these readers have applied the case
            return data, notes
    case = given.get("case", "preserve")
    return data if case == "preserve" else with_case(data, case, notes), notes


def write_data(
    data: Dataset,
    path: str | Path,
    *,
    replace: bool = False,
    kind: str | None = None,
    empty: bool = False,
    **options: Any,
) -> list[str]:
    """Save a file whole or not at all, and give notes on what it cannot hold.

    ``kind`` overrides the extension, and ``options`` go to the format's writer. With ``empty``, a
    Stata file may have no variables.
    """
    if archive_of(local(path)):
        raise ShareError(
            "a .zip or .gz file cannot be written", "Save as .zsav or .parquet, which are compressed."
        )
    if (form := _format(Path(path), kind)).writer is None:
        raise ShareError(
            f"{form.title} cannot be written", "Save as .xpt for SAS, or as .rds for R.", str(path)
        )
    if not data.names and not (empty and form is _FORMATS["stata"]):
        raise ShareError("there are no variables to save", "Load or make some data first.")
    shown = {key: text for key, text in data.characteristics.items() if not key.startswith(HIDDEN)}
    data = dataclasses.replace(data, characteristics=shown)
    data, notes = (data, []) if form.keeps_marks or options.get("exporting") else recognisable(data)
    with whole_file(path, replace=replace) as scratch:
        return _module(form.writer).write(data, scratch, **options) + notes


def with_suffix(path: Path, default: str = ".dta") -> Path:
    """The path with a default extension, unless it has one that is known or names a file as it stands."""
    known = _is_data(path.name) or path.suffix.lower() in SUFFIXES
    if known or not path.name or path.name.startswith(PREFIX) or (path.suffix and path.is_file()):
        return path
    longer = path.with_name(path.name + default)
    return path if re.fullmatch(r"\.[A-Za-z]{1,8}", path.suffix) and not longer.exists() else longer


def local(path: str | Path) -> Path:
    """The path, unless it is a web address."""
    if _URL.search(Path(path).as_posix()):
        raise ShareError(
            "sharestat does not fetch files from the web", "Download the file, and give its path."
        )
    return Path(path)


def character(word: str) -> str:
    """A delimiter or decimal mark, given as itself or by its name."""
    mark = _WORDS.get(word.lower(), word)
    if len(mark) != 1 or mark in '"\n\r\0':
        remedy = 'Give one character in quotes, as in ";", or comma, semicolon, tab, space or point.'
        raise ShareError(f"{word} cannot separate fields or decimals", remedy, word)
    return mark


def _is_data(name: str) -> bool:
    return any(Path(name).suffix.lower() in form.suffixes for form in _FORMATS.values())


def _read(file: Path, form: _Format, options: ReadOptions) -> tuple[Dataset, list[str]]:
    reader = _module(form.reader)
    try:
        with _loading_scipy() if file.stat().st_size > _LARGE_FILE else nullcontext():
            return reader.read(file, options)
    except (ShareError, MemoryError):
        raise
    except PermissionError:
        raise ShareError(
            f"cannot read {file}", "Check its permissions.", file.name, kind="file not found"
        ) from None
    except Exception as error:  # a damaged file can trip a parser in any way
        detail = f": {error}" if isinstance(error, DamagedError) else ""
        remedy = "It may be cut short, or have the wrong extension. Fetch or save it again."
        raise ShareError(f"{file} cannot be read as {form.title}{detail}", remedy, file.name) from error


@contextmanager
def _loading_scipy() -> Iterator[None]:
    """Any estimate on large data needs these modules, and they can load while a reader leaves Python idle."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        for name in ("scipy.sparse", "scipy.special"):
            pool.submit(import_module, name)
        yield


def _format(path: Path, kind: str | None) -> _Format:
    suffix = path.suffix.lower()
    if kind:
        return _FORMATS[kind]
    for form in _FORMATS.values():
        if suffix in form.suffixes:
            return form
    if suffix in (".xls", ".ods"):
        raise ShareError(
            f"{suffix} workbooks are not supported", "Use .xlsx or .csv.", path.name, kind="unsupported"
        )
    remedy = "Use .dta, .sav, .zsav, .por, .xpt, .sas7bdat, .csv, .tsv, .xlsx, .parquet, .rds or .RData."
    raise ShareError(f"the format of {path.name} is not known from its extension", remedy, path.name)


def _checked(given: dict[str, Any], form: _Format) -> ReadOptions:
    for name in given.keys() - {"case", *form.options}:
        remedy = f"Leave it out. For {form.title} there are: {', '.join(('case', *form.options[:9]))}."
        raise ShareError(f"the option {name} does not apply to {form.title}", remedy, name)
    given = given | {name: character(given[name]) for name in ("delimiter", "decimal") if name in given}
    for name in given.keys() & {"stringcols", "numericcols", "missing"}:
        given[name] = [given[name]] if isinstance(given[name], str | int) else list(given[name])
    given["missing"] = [str(text) for text in given.get("missing", ())]
    options = ReadOptions(**given)
    if options.decimal not in (None, ".", ","):
        raise ShareError(f"{options.decimal} is not a decimal mark", "Give point or comma.", "decimal")
    if options.case not in (None, "preserve", "lower", "upper"):
        raise ShareError(f"{options.case} is not a letter case", "Give preserve, lower or upper.", "case")
    ranges = [bounds for bounds in (options.rowrange, options.colrange) if bounds]
    if (options.varnames or 0) < 0 or any(a < 1 or (b is not None and b < a) for a, b in ranges):
        raise ShareError("rows and columns count from 1, first to last", "Check the range and varnames().")
    return options


def _module(name: str) -> Any:
    return import_module(f"sharestat.engine.io.{name}")


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)
