"""Labels, missing values, names, and the choice of cases."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.words import Quoted, Words
from sharestat.engine.base.errors import ShareError


@translation("VARIABLE LABELS", "transformation")
def variable_labels(words: Words, _compiler: Compiler) -> Iterator[Call]:
    for part in words.parts():
        while part:
            names = part.names()
            part.take("=")
            label: str = part.string() if part else ""
            while part.peek().kind == "STRING":
                label += part.string()
            yield call("variables label", (names, Quoted(label)))


def _value_labels(words: Words, *, add: bool) -> Iterator[Call]:
    for part in words.parts():
        while part:
            names, _, labels = clauses.value_labels(part)
            yield call("variables values", (names, add, labels))


@translation("VALUE LABELS", "transformation")
def value_labels(words: Words, _compiler: Compiler) -> Iterator[Call]:
    return _value_labels(words, add=False)


@translation("ADD VALUE LABELS", "transformation")
def add_value_labels(words: Words, _compiler: Compiler) -> Iterator[Call]:
    return _value_labels(words, add=True)


@translation("MISSING VALUES", "transformation")
def missing_values(words: Words, _compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    yield call("variables missing", clauses.described(words, Words.values))


@translation("FORMATS|PRINT FORMATS", "transformation")
def formats(words: Words, _compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    yield call("variables format", clauses.described(words, clauses.shown_in))


@translation("VARIABLE LEVEL", "transformation")
def variable_level(words: Words, _compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    yield call("variables level", clauses.described(words, clauses.level_in))


_PARTS = {
    "VARLABEL": "label",
    "VALLABELS": "values",
    "MISSING": "missing",
    "FORMATS": "format",
    "LEVEL": "level",
}


@translation("APPLY DICTIONARY", "transformation")
def apply_dictionary(words: Words, compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    words.lead("FROM")
    path, options = compiler.path(words), Options()
    for part in words.parts():
        keyword = part.setting("SOURCE TARGET NEWVARS VARINFO")
        if keyword == "VARINFO":
            options["parts"] = _copied_parts(part)
        else:
            part.lead("VARIABLES")
            options[keyword.lower()] = keyword == "NEWVARS" or part.names()
    if path == "*":
        yield call("variables copy", **options)
        return
    compiler.run_waiting()
    compiler.lines.append(compiler.own(call("variables copy", path, **options)))


def _copied_parts(part: Words) -> list[str]:
    parts: list[str] = []
    while part:
        keyword = part.setting(f"ALL ALIGNMENT ATTRIBUTES ROLE WIDTH {' '.join(_PARTS)}")
        merged = part.take("MERGE REPLACE") == "MERGE" and keyword == "VALLABELS"
        parts += _PARTS.values() if keyword == "ALL" else ["merge" if merged else _PARTS.get(keyword, "")]
    if not any(parts):
        raise part.expected(f"one of {', '.join(_PARTS)}")
    return list(filter(None, dict.fromkeys(parts)))


@translation("SORT VARIABLES", "immediate")
def sort_variables(words: Words, _compiler: Compiler) -> Iterator[Call]:
    words.take("BY")
    words.need("NAME")
    yield call("variables sort", descending=words.sees("(") and words.bracketed().need("A D") == "D")


@translation("RENAME VARIABLES|RENAME", "immediate")
def rename_variables(words: Words, _compiler: Compiler) -> Iterator[Call]:
    if not (pairs := [pair for part in words.parts() for pair in part.renames()]):
        raise words.expected("(old = new)")
    yield call("variables rename", pairs)


@translation("DELETE VARIABLES", "immediate")
def delete_variables(words: Words, _compiler: Compiler) -> Iterator[Call]:
    yield call("variables drop", words.names())


@translation("ALTER TYPE", "procedure")
def alter_type(words: Words, compiler: Compiler) -> Iterator[Call]:
    lists = []
    for part in words.parts():
        if part.lead("PRINT"):
            part.skip()
            continue
        lists += clauses.described(part, clauses.change_of_format)
    if not lists:
        raise words.expected("the variables and their format")
    yield call(
        "variables type",
        [(names, (old, replace(new, comma=compiler.decimal_comma))) for names, (old, new) in lists],
    )


def _switch(words: Words, name: str) -> Call:
    if words.peek().upper == "OFF":
        words.next()
        return call(name)
    words.take("BY")
    return call(name, words.stand_in())


@translation("FILTER", "transformation")
def filter_(words: Words, _compiler: Compiler) -> Iterator[Call]:
    yield _switch(words, "cases filter")


@translation("WEIGHT", "transformation")
def weight(words: Words, _compiler: Compiler) -> Iterator[Call]:
    yield _switch(words, "cases weight")


@translation("USE", "transformation")
def use(words: Words, _compiler: Compiler) -> Iterator[Call]:
    if not words.take("ALL"):
        raise words.error("USE takes only ALL here", "Use FILTER, or SELECT IF with $CASENUM.").unsupported()
    yield call("cases filter")


@translation("SPLIT FILE", "transformation")
def split_file(words: Words, _compiler: Compiler) -> Iterator[Call]:
    if words.peek().upper == "OFF":
        yield _switch(words, "cases split")
        return
    if words.peek(1).upper == "BY":
        words.need("LAYERED SEPARATE")
    words.take("BY")
    yield call("cases split", words.names())


@translation("SORT CASES|SORT", "procedure")
def sort_cases(words: Words, compiler: Compiler) -> Iterator[Call]:
    if compiler.temporary:
        raise ShareError("SORT CASES cannot follow TEMPORARY", "Sort first.")
    words.take("BY")
    yield call("cases sort", clauses.sort_keys(words))


@translation("LIST", "procedure")
def list_(words: Words, _compiler: Compiler) -> Iterator[Call]:
    names, ends = Names(((),)), Options()
    for part in words.parts():
        if part.lead("FORMAT"):
            part.skip()
        elif part.lead("CASES"):
            ends["first"] = part.whole(1) if part.take("FROM") else 0
            ends["last"] = part.whole(1) if part.take("TO") or part.sees_value() else 0
        else:
            part.lead("VARIABLES")
            names = part.names()
    yield call("cases list", names, **ends)


@translation("SET", "setting")
def set_(words: Words, compiler: Compiler) -> Iterator[Call]:
    """Most settings are for the display."""
    text = words.text.value.upper()
    settings = dict(re.findall(r"(?=\b([A-Z]+)\s*=?\s*\b([\w.]+))", re.sub(r"'[^']*'", "", text)))
    for name, usual in (("BLANKS", "SYSMIS"), ("EPOCH", "AUTOMATIC"), ("FUZZBITS", "6"), ("MEXPAND", "ON")):
        if settings.get(name, usual) != usual:
            raise ShareError(
                f"SET {name} is not supported", f"It is always {usual}.", name, kind="unsupported"
            )
    if (seed := settings.get("SEED") or settings.get("MTINDEX", "")).isdecimal():
        yield call("set seed", int(seed[:18]) % 2**31)
        compiler.note("The random numbers are reproducible, but they are not SPSS's.")
    compiler.decimal_comma = (
        settings["DECIMAL"] == "COMMA" if "DECIMAL" in settings else compiler.decimal_comma
    )
    if settings.get("MXLOOPS", "").isdecimal():
        compiler.most_loops = int(settings["MXLOOPS"][:9])
    if settings.get("UNICODE") in ("NO", "OFF"):
        compiler.note("SET UNICODE is skipped: text is always handled as in SPSS's Unicode mode.")
    elif not settings.keys() & {"SEED", "MTINDEX", "DECIMAL", "MXLOOPS"}:
        compiler.note("SET is skipped: these settings only affect SPSS's display or memory.")


@translation("OMS", "setting")
def oms(words: Words, compiler: Compiler) -> None:
    if re.search(r"(?i)FORMAT\s*=\s*SAV", words.text.value):
        raise ShareError("OMS cannot turn results into data here", "Use `--json`, or AGGREGATE.", "SAV")
    compiler.note("OMS is skipped: no file is written; `--report` and `--json` save the results.")


@translation("DEFINE", "setting")
def define(_words: Words, compiler: Compiler) -> None:
    compiler.macros.define(compiler.piece.text)


@translation("FINISH", "procedure")
def finish(_words: Words, compiler: Compiler) -> None:
    compiler.finished = True
