"""Opening, joining and saving data."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sharestat.dsl.runtime.interpreter import read_script
from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.calls import Call, Options, call, staged
from sharestat.dsl.spss.catalogue import Role, translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.words import Quoted, Words
from sharestat.engine.base.errors import ShareError

_DEEPEST_INCLUDE = 10
_EDITS = "KEEP DROP RENAME"
_TYPES = {"CSV": "text", "TAB": "text", "XLS": "excel", "XLSX": "excel", "STATA": "stata"}


def fresh(compiler: Compiler) -> list[Call]:
    """What comes before new data are opened."""
    return [call("dataset new")] if compiler.has_datasets else []


@translation("GET|IMPORT|GET STATA|GET SAS", "procedure")
def get(words: Words, compiler: Compiler) -> Iterator[Call]:
    path, encoding, edits = "", "", []
    for part in words.parts():
        while part:
            keyword = part.setting(f"FILE DATA {_EDITS} MAP ENCODING")
            if keyword in ("FILE", "DATA"):
                path = compiler.path(part)
            elif keyword == "ENCODING":
                encoding = part.string()
            elif keyword != "MAP":
                edits.append(clauses.edit(keyword, part))
    if not path:
        raise words.expected("FILE='name'")
    usual = re.search(r"(?i)\.(z?sav|por|dta|sas7bdat|xpt)$|^sysuse:", path)
    yield from fresh(compiler)
    yield call("use" if usual else "import spss", path, clear=True, encoding=encoding)
    yield from (call(f"variables {how}", what) for how, what in edits)


def _saving(words: Words, compiler: Compiler, others: str) -> tuple[str, Options, dict[str, str]]:
    """The file, the options that all kinds of saving share, and the word after each of the ``others``."""
    path, edits, found = "", [], {}
    for part in words.parts():
        keyword = part.setting(f"OUTFILE {_EDITS} UNSELECTED MAP {others}")
        if keyword == "OUTFILE":
            path = compiler.path(part)
        elif keyword in _EDITS.split():
            edits.append(clauses.edit(keyword, part))
        elif keyword == "TEXTOPTIONS":
            while part:
                option = part.setting("DELIMITER QUALIFIER DECIMAL FORMAT")
                found[option] = part.string() if part.peek().kind == "STRING" else part.next().upper
        elif keyword == "FIELDNAMES":
            found[keyword] = part.need("NAMES LABELS") if part.lead("VALUE") or part.lead("VALUES") else ""
        else:
            found[keyword] = part.string() if part.peek().kind == "STRING" else part.next().upper
    if not path:
        raise words.expected("OUTFILE='name'")
    return path, {"variables": edits, "filtered": found.get("UNSELECTED", "")[:3] == "DEL"}, found


@translation("XSAVE", "immediate")
@translation("SAVE", "procedure")
def save(words: Words, compiler: Compiler) -> Iterator[Call]:
    path, options, _ = _saving(
        words, compiler, "COMPRESSED UNCOMPRESSED ZCOMPRESSED NAMES PERMISSIONS VERSION"
    )
    plain = not any(options.values()) and path.lower().endswith((".sav", ".zsav"))
    yield call("save" if plain else "dataset save", path, **options, replace=True)


@translation("EXPORT", "procedure")
def export(words: Words, compiler: Compiler) -> Iterator[Call]:
    path, options, _ = _saving(words, compiler, "TYPE")
    yield call("dataset save", path, type="portable", **options, replace=True)


@translation("SAVE TRANSLATE", "procedure")
def save_translate(words: Words, compiler: Compiler) -> Iterator[Call]:
    others = "TYPE VERSION EDITION FIELDNAMES CELLS REPLACE ENCODING MISSING TEXTOPTIONS"
    path, options, found = _saving(words, compiler, others)
    given = found.get("TYPE") or Path(path).suffix[1:].upper().replace("DTA", "STATA")
    if given not in _TYPES or path.lower().endswith(".xls"):
        remedy = "Save as CSV, TAB, STATA, or XLS with a name that ends in .xlsx."
        raise ShareError(f"this kind of file ({given}) cannot be written", remedy, "TYPE")
    for name, usual in (("QUALIFIER", '"'), ("FORMAT", "PLAIN")):
        if found.get(name, usual) != usual:
            raise ShareError(f"{name} can only be {usual} here", "Leave it out.", name)
    if _TYPES[given] != "stata":
        options["labels"] = found.get("CELLS", "")[:3] == "LAB"
        options |= {"blank": found.get("MISSING", "")[:3] == "REC", "nonames": "FIELDNAMES" not in found}
        options["varlabels"] = found.get("FIELDNAMES") == "LABELS" and _TYPES[given] == "excel"
    if _TYPES[given] == "text":
        options["comma"] = found["DECIMAL"] == "COMMA" if "DECIMAL" in found else compiler.decimal_comma
    if delimiter := "tab" if given == "TAB" else found.get("DELIMITER"):
        options["delimiter"] = Quoted(delimiter.replace("tab", "\t"))
    if found.get("ENCODING", "UTF8").upper().replace("-", "") != "UTF8":
        compiler.note("The file is written in UTF-8.")
    yield call("dataset save", path, type=_TYPES[given], **options, replace="REPLACE" in found)


def _joining(words: Words, compiler: Compiler, name: str, inputs: str) -> Iterator[Call]:
    files: list[tuple[str, Options, list[clauses.Edit]]] = []
    whole: Options = {}
    last = []
    for part in words.parts():
        while part:
            keyword = part.setting(f"{inputs} {_EDITS} IN BY FIRST LAST MAP" if files else inputs)
            if keyword in ("FILE", "TABLE"):
                files.append((compiler.path(part), {"table": keyword == "TABLE"}, []))
            elif keyword == "RENAME":
                files[-1][2].append(clauses.edit(keyword, part))
            elif keyword == "IN":
                files[-1][1]["flag"] = part.name()
            elif keyword in ("KEEP", "DROP"):
                last.append(clauses.edit(keyword, part))
            elif keyword != "MAP":
                whole[keyword.lower()] = clauses.sort_keys(part) if keyword == "BY" else part.name()
    if not files:
        raise words.expected("/FILE=")
    if compiler.temporary and any(path == "*" for path, _, _ in files):
        raise ShareError("the active data cannot be joined after TEMPORARY", "Remove it.")
    files[-1][1].update(whole)
    yield staged([call(f"dataset {name}", path, variables=own, **options) for path, options, own in files])
    marks = Names.of(*(own[role] for _, own, _ in files for role in ("flag", "first", "last") if role in own))
    yield from (call(f"variables {how}", what + marks if how == "keep" else what) for how, what in last)


@translation("MATCH FILES", "procedure")
def match_files(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _joining(words, compiler, "match", "FILE TABLE")


@translation("ADD FILES", "procedure")
def add_files(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _joining(words, compiler, "add", "FILE")


def _dataset(action: str, role: Role) -> None:
    @translation(f"DATASET {action.upper()}", role)
    def dataset(words: Words, compiler: Compiler) -> Iterator[Call]:
        compiler.has_datasets = True
        yield call(f"dataset {action}", "*" if action == "close" and words.take("*") else words.name())
        if words.lead("WINDOW"):
            words.next()


for _action in ("name", "declare", "close"):
    _dataset(_action, "setting")
for _action in ("activate", "copy"):
    _dataset(_action, "procedure")


@translation("NEW FILE", "procedure")
def new_file(_words: Words, compiler: Compiler) -> list[Call]:
    return fresh(compiler) or [call("clear")]


@translation("FILE HANDLE", "setting")
def file_handle(words: Words, compiler: Compiler) -> None:
    name = words.name().lower()
    for part in words.parts():
        while part:
            if part.setting("NAME LRECL") == "NAME":
                compiler.handles[name] = compiler.path(part).rstrip("/")
            else:
                part.number()


@translation("CLOSE FILE HANDLE", "setting")
def close_file_handle(words: Words, compiler: Compiler) -> None:
    compiler.handles.pop(words.name().lower(), None)


@translation("CD", "setting")
def cd(words: Words, compiler: Compiler) -> Iterator[Call]:
    compiler.directory /= (path := compiler.path(words))
    yield call("cd", path)


@translation("ERASE", "immediate")
def erase(words: Words, compiler: Compiler) -> Iterator[Call]:
    words.lead("FILE")
    yield call("erase", compiler.path(words))


def _included(words: Words, compiler: Compiler, *, batch: bool) -> Iterator[Call]:
    """The file's commands take the place of this one. If it is not there yet, `do` runs it later."""
    words.take("/")
    words.lead("FILE")
    path, moves, encoding = compiler.path(words), False, None
    while words:
        words.take("/")
        keyword, value = words.setting("SYNTAX ERROR CD ENCODING"), words.next().upper.strip("'\"")
        encoding = (
            {"UTF8": "utf-8", "UTF16": "utf-16", "LOCALE": None}.get(value, value)
            if keyword == "ENCODING"
            else encoding
        )
        batch = value == "BATCH" if keyword == "SYNTAX" else batch
        moves |= (keyword, value) == ("CD", "YES")
    if compiler.including >= _DEEPEST_INCLUDE or len(compiler.sources) > 1000:
        raise ShareError(f"files include one another more than {_DEEPEST_INCLUDE} deep", "Check for a cycle.")
    source = None
    with suppress(OSError):
        if (file := compiler.directory / path).is_file():
            source = read_script(file, encoding)
    if source is None:
        compiler.flush()
        compiler.note("The file that this line runs was not found, and so is not checked.")
        yield call("do", path)
        return
    for note in source.notes:
        compiler.note(note)
    if moves:
        compiler.directory /= Path(path).parent
        compiler.lines.append(compiler.own(call("cd", Quoted(Path(path).parent.as_posix()))))
    compiler.including += 1
    compiler.read(source, batch=batch)
    compiler.including -= 1


@translation("INCLUDE", "setting")
def include(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _included(words, compiler, batch=True)


@translation("INSERT", "setting")
def insert(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _included(words, compiler, batch=False)
