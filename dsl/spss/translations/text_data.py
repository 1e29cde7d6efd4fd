"""Data in text: DATA LIST, BEGIN DATA and GET DATA."""

from collections.abc import Iterator
from dataclasses import replace
from math import isnan
from typing import Any

from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.clauses import format_in
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.rules.fields import Arrangement, Field, cases_of, read_fields
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.translations.files import fresh
from sharestat.dsl.spss.words import Quoted, Words, escaped, written
from sharestat.engine.base.errors import ShareError


def _reading(path: str, fields: list[Field], how: Arrangement, **options: Any) -> Call:
    options |= {"delimiters": Quoted(how.delimiters), "quote": Quoted(how.quote)}
    options |= {"free": how.free, "comma": how.comma, "implied": how.implied}
    return call("dataset read", path, fields=fields, records=how.records > 1 and how.records, **options)


@translation("DATA LIST", "procedure")
def data_list(words: Words, compiler: Compiler) -> Iterator[Call]:
    head, how = words.until("/"), Arrangement(comma=compiler.decimal_comma, implied=True)
    path, options = "", Options()
    while head:
        keyword = head.setting("FILE FIXED FREE LIST RECORDS SKIP TABLE NOTABLE ENCODING")
        if keyword == "FILE":
            path = compiler.path(head)
        elif keyword in ("FREE", "LIST"):
            inside, marks = head.bracketed() if head.sees("(") else head.part([]), ""
            while inside:
                marks += "\t" if inside.take("TAB") else inside.string()
            how = replace(how, free=keyword == "FREE", delimiters=marks, implied=False)
        elif keyword == "RECORDS":
            how = replace(how, records=head.whole(1, 1000))
        elif keyword in ("SKIP", "ENCODING"):
            options[keyword.lower()] = head.whole() if keyword == "SKIP" else head.string()
    fields = read_fields(words, fixed=how.implied)
    if any((field.start is None) == how.implied for field in fields):
        remedy = "Give each variable its columns, as in age 1-3; or write DATA LIST LIST and give none."
        raise ShareError("the variables do not fit the arrangement of the data", remedy)
    yield from fresh(compiler)
    if path:
        yield _reading(path, fields, replace(how, quote=how.quote * bool(how.delimiters)), **options)
        return
    yield call("dataset read", fields=[Field(field.name, field.format) for field in fields])
    yield (rows := call("input", body=[]))
    compiler.inline = rows, fields, (how, options.get("skip", 0))


@translation("BEGIN DATA", "procedure")
def begin_data(_words: Words, compiler: Compiler) -> None:
    """The rows go where their DATA LIST stands, as transformations may come between the two."""
    if compiler.inline is None or compiler.piece.lines is None:
        remedy = "Put DATA LIST before it, and END DATA after the data."
        raise ShareError("BEGIN DATA lacks its DATA LIST or its END DATA", remedy)
    (block, fields, (how, skip)), notes, compiler.inline = compiler.inline, list[str](), None
    data = cases_of([line.value for line in compiler.piece.lines[skip:]], fields, how, notes)
    for row in zip(*(data[field.name].values.tolist() for field in fields), strict=True):
        block.body.append(Call("", list(map(_cell, row)), origin=block.origin))
    for note in notes:
        compiler.note(note)


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return f'`"{escaped(value)}"\'' if '"' in value else f'"{escaped(value)}"'
    return "." if isnan(value) else written(value)


@translation("GET DATA", "procedure")
def get_data(words: Words, compiler: Compiler) -> Iterator[Call]:
    found: dict[str, Words] = {}
    fields: list[Field] = []
    for part in words.parts():
        if part.peek().kind == "NUMBER":
            fields += _variables(part, part.whole(1, 1000) - 1)
            continue
        keyword = part.setting(
            "TYPE FILE SHEET CELLRANGE READNAMES ASSUMEDSTRWIDTH DATATYPEMIN HIDDEN LEADINGSPACES "
            "ENCODING ARRANGEMENT FIRSTCASE DELCASE FIXCASE IMPORTCASES DELIMITERS QUALIFIER VARIABLES MAP "
            "TRAILINGSPACES MULTIPLESPACES"
        )
        if keyword == "VARIABLES":
            fields += _variables(part, 0)
        else:
            found[keyword] = part.part(part.words[part.at :])
            part.skip()
    if not {"TYPE", "FILE"} <= found.keys():
        raise words.expected("/TYPE and /FILE")
    path = compiler.path(found["FILE"])
    yield from fresh(compiler)
    if found["TYPE"].need("TXT XLSX XLSM") == "TXT":
        yield _text_file(path, fields, found, compiler)
        return
    sheet = cells = ""
    if "SHEET" in found:
        by_name = found["SHEET"].need("NAME INDEX") == "NAME"
        sheet = found["SHEET"].string() if by_name else str(found["SHEET"].whole(1))
    if "CELLRANGE" in found and found["CELLRANGE"].need("FULL RANGE") == "RANGE":
        cells = found["CELLRANGE"].string()
    named = "READNAMES" not in found or found["READNAMES"].need("ON OFF") == "ON"
    if not named:
        raise ShareError("a worksheet needs a row of names", "Add one, and write /READNAMES=ON.", "READNAMES")
    yield call("import excel", path, clear=True, firstrow=True, sheet=sheet, cellrange=cells)


def _variables(words: Words, record: int) -> Iterator[Field]:
    while words:
        name = words.name()
        if words.peek().kind != "NUMBER":
            yield Field(name, format_in(words))
            continue
        first, _ = words.whole(0, 10**6), words.need("-")
        width, form = words.whole(first, 10**6) - first + 1, format_in(words)
        yield Field(name, Format(form.kind, width, form.decimals), first, record)


def _text_file(path: str, fields: list[Field], found: dict[str, Words], compiler: Compiler) -> Call:
    if not fields:
        raise ShareError(
            "a text file needs its variables", "List them after /VARIABLES=, each with a format."
        )
    marks = {
        name: found[name].string() if name in found else ""
        for name in ("DELIMITERS", "QUALIFIER", "ENCODING")
    }
    how = Arrangement(
        marks["DELIMITERS"],
        marks["QUALIFIER"],
        free="DELCASE" in found and found["DELCASE"].need("LINE VARIABLES") == "VARIABLES",
        records=found["FIXCASE"].whole(1, 1000) if "FIXCASE" in found else 1,
        comma=compiler.decimal_comma,
    )
    limited = "IMPORTCASES" in found and found["IMPORTCASES"].need("ALL FIRST") == "FIRST"
    return _reading(
        path,
        fields,
        how,
        skip=found["FIRSTCASE"].whole(1) - 1 if "FIRSTCASE" in found else 0,
        cases=limited and found["IMPORTCASES"].whole(1),
        encoding=marks["ENCODING"].upper() not in ("", "LOCALE", "UTF8") and marks["ENCODING"],
    )
