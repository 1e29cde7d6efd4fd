"""Procedures without a design that count, describe or make variables."""

from collections.abc import Iterator, Mapping, Sequence

from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.words import Words
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.case_weighted import HEADINGS, USUAL

STATISTICS = {name.upper(): name for name in HEADINGS if name not in ("n", "sd", "min", "max")}
STATISTICS |= {"COUNT": "n", "STDDEV": "sd", "MINIMUM": "min", "MAXIMUM": "max"}


def together(calls: list[Call]) -> list[Call]:
    """Commands as one procedure."""
    return [call("procedure", body=calls)] if len(calls) > 1 else calls


def layers(words: Words, stops: str = "") -> list[Names]:
    """``a b BY c BY d``."""
    lists = [words.names(stops)]
    while words.take("BY"):
        lists.append(words.names(stops))
    return lists


def _statistics(words: Words, default: Sequence[str]) -> list[str]:
    lists: Mapping[str, Sequence[str]] = {"DEFAULT": default, "ALL": list(HEADINGS), "NONE": []}
    asked = words.keywords(" ".join([*STATISTICS, *lists])) or ["DEFAULT"]
    return list(dict.fromkeys(name for word in asked for name in lists.get(word, [STATISTICS.get(word, "")])))


@translation("FREQUENCIES", "procedure")
def frequencies(words: Words, compiler: Compiler) -> list[Call]:
    names, statistics, percents, formats, include = Names(), list[str](), list[float](), list[str](), False
    for part in words.parts():
        if not names:
            part.lead("VARIABLES")
            names = part.names()
            continue
        keyword = part.setting(
            "FORMAT MISSING STATISTICS PERCENTILES NTILES ORDER BARCHART PIECHART HISTOGRAM"
        )
        if keyword == "STATISTICS":
            statistics = _statistics(part, USUAL[1:])
        elif keyword == "NTILES":
            percents += [100 * i / groups for groups in [part.whole(1, 1000)] for i in range(1, groups)]
        elif keyword == "MISSING":
            include = part.need("INCLUDE EXCLUDE") == "INCLUDE"
        while keyword == "PERCENTILES" and part:
            percents.append(part.number())
        formats += [word.upper for word in part.words] * (keyword == "FORMAT")
        if keyword in ("BARCHART", "PIECHART", "HISTOGRAM"):
            compiler.omit(f"/{keyword}")
        part.skip()
    if not names:
        raise words.expected("the variables")
    calls = (
        [] if "NOTABLE" in formats else [call("frequencies", names, include=include, sort="DFREQ" in formats)]
    )
    if statistics or percents or not calls:
        shown, wanted = (
            sorted({round(percent, 8) for percent in percents}),
            list(dict.fromkeys(["n", *statistics])),
        )
        calls.append(call("descriptives", names, statistics=wanted, percentiles=shown, include=include))
    return together(calls)


@translation("DESCRIPTIVES", "procedure")
def descriptives(words: Words, _compiler: Compiler) -> Iterator[Call]:
    names, scores, statistics, missing, save = Names(), {}, list[str](), list[str](), False
    for part in words.parts():
        if not names:
            part.lead("VARIABLES")
            while part:
                names += part.names("STATISTICS")
                if part.sees("("):
                    scores[names.items[-1][-1]] = part.bracketed().name()
            continue
        keyword = part.setting("STATISTICS MISSING SAVE SORT FORMAT")
        statistics = _statistics(part, USUAL) if keyword == "STATISTICS" else statistics
        missing = part.keywords("VARIABLE LISTWISE INCLUDE") if keyword == "MISSING" else missing
        save |= keyword == "SAVE"
        part.skip()
    if not names or (scores and not (save or list(scores) == names.plain)) or (scores and not names.plain):
        raise ShareError(
            "DESCRIPTIVES needs variables, with a z-score for all or none", "List them; add /SAVE."
        )
    errors = [error for name, error in (("skewness", "seskew"), ("kurtosis", "sekurt")) if name in statistics]
    wanted = list(dict.fromkeys(["n", *statistics, *errors])) if statistics else []
    zscores = Names.of(*(scores.get(name, f"Z{name}") for name in names.plain or ())) if scores else save
    yield call(
        "descriptives",
        names,
        statistics=wanted,
        listwise="LISTWISE" in missing,
        include="INCLUDE" in missing,
        zscores=zscores,
    )


def _means(words: Words, compiler: Compiler, usual: list[str], others: str) -> list[Call]:
    tables, cells, include, listed = list[list[Names]](), usual, False, False
    for part in words.parts():
        if part.lead("TABLES") or not tables or not part.sees(f"CELLS MISSING STATISTICS {others}"):
            tables.append(layers(part))
            continue
        keyword = part.setting(f"CELLS MISSING STATISTICS {others}")
        if keyword == "CELLS":
            cells = _statistics(part, usual)
        elif keyword == "MISSING":
            include = part.need("TABLE VARIABLE INCLUDE") == "INCLUDE"
        elif keyword == "STATISTICS":
            if asked := [word for word in part.keywords("NONE ANOVA LINEARITY ALL") if word != "NONE"]:
                compiler.omit(", ".join(asked))
        else:
            listed |= any(word.upper in ("LIST", "VALIDLIST") for word in part.words)
            part.skip()
    if listed:
        compiler.omit("the list of cases, which LIST gives")
    options: Options = {"statistics": cells or ["n"], "include": include}
    return together([call("descriptives", table[0], by=table[1:], **options) for table in tables])


@translation("MEANS", "procedure")
def means(words: Words, compiler: Compiler) -> list[Call]:
    return _means(words, compiler, ["mean", "n", "sd"], "")


@translation("SUMMARIZE", "procedure")
def summarize(words: Words, compiler: Compiler) -> list[Call]:
    return _means(words, compiler, ["n"], "FORMAT TITLE FOOTNOTE")


@translation("CROSSTABS", "procedure")
def crosstabs(words: Words, compiler: Compiler) -> list[Call]:
    tables, found = list[list[Names]](), dict[str, list[str]]()
    choices = {
        "CELLS": "COUNT ROW COLUMN TOTAL EXPECTED NONE ALL RESID SRESID ASRESID PROP BPROP",
        "STATISTICS": "CHISQ PHI GAMMA BTAU NONE CC LAMBDA UC CTAU D ETA CORR KAPPA RISK MCNEMAR",
        "COUNT": "ROUND ASIS CELL CASE",
        "MISSING": "TABLE INCLUDE",
        "FORMAT": "AVALUE DVALUE TABLES NOTABLES INDEX NOINDEX BOX NOBOX PIVOT NOPIVOT LABELS",
        "BARCHART": "",
    }
    for part in words.parts():
        if part.lead("TABLES") or any(word.upper == "BY" for word in part.words):
            tables.append(layers(part))
        else:
            keyword = part.setting(" ".join(choices))
            found[keyword] = part.keywords(choices[keyword]) or {
                "CELLS": ["ALL"],
                "STATISTICS": ["CHISQ"],
            }.get(keyword, [])
    if not tables or min(map(len, tables)) < 2:
        raise ShareError("a table needs two variables", "Write: CROSSTABS rows BY columns.")
    asked, counting = [*found.get("CELLS", ()), *found.get("STATISTICS", ())], found.get("COUNT", [])
    cells = [
        name for name in ("count", "expected", "row", "column", "total") if {name.upper(), "ALL"} & {*asked}
    ]
    tests = {"CHISQ": "chi2", "PHI": "phi", "GAMMA": "gamma", "BTAU": "btau"}
    lacking = [word for word in asked if word.lower() not in (*cells, "all", "none") and word not in tests]
    if lacking := lacking + ["BARCHART"] * ("BARCHART" in found):
        compiler.omit(", ".join(lacking))
    options: Options = {
        "cells": cells * (cells != ["count"]),
        "tests": [tests[word] for word in asked if word in tests],
        "round": "none" if "ASIS" in counting else "cases" * ("CASE" in counting),
        "include": "INCLUDE" in found.get("MISSING", ()),
    }
    return together([call("crosstabs", table[0], by=table[1:], **options) for table in tables])


@translation("AGGREGATE", "procedure")
def aggregate(words: Words, compiler: Compiler) -> Iterator[Call]:
    target, mode, options, summaries = "", "", Options(), list[clauses.Summary]()
    for part in words.parts():
        while (
            part
            and not summaries
            and not (options.get("by") and part.peek().upper not in _AGGREGATE_KEYWORDS)
        ):
            if not part.sees(" ".join(_AGGREGATE_KEYWORDS)):
                break
            keyword = part.setting(" ".join(_AGGREGATE_KEYWORDS))
            if keyword == "OUTFILE":
                target = compiler.path(part)
            elif keyword == "MODE":
                mode = part.need("ADDVARIABLES ADDVARS REPLACE")
            elif keyword.startswith("OVERWRITE"):
                options["replace"] = part.need("YES NO") == "YES"
            elif keyword == "BREAK":
                options["by"] = clauses.sort_keys(part) if part else []
            elif keyword != "DOCUMENT":
                options[(part.need("COLUMNWISE") if keyword == "MISSING" else keyword).lower()] = True
        if part:
            summaries.append(clauses.summary(part))
    if not summaries:
        raise words.expected("a new variable and its function, as in /total = SUM(x)")
    if target and mode in ("", "REPLACE"):
        options |= {"into": target, "replace": target != "*"}
    yield call("aggregate", summaries, **options)


_AGGREGATE_KEYWORDS = (
    "OUTFILE",
    "MODE",
    "OVERWRITE",
    "OVERWRITEVARS",
    "PRESORTED",
    "DOCUMENT",
    "MISSING",
    "BREAK",
)


@translation("AUTORECODE", "procedure")
def autorecode(words: Words, _compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    words.lead("VARIABLES")
    names, options = words.names("INTO"), Options()
    for part in words.parts():
        keyword = part.setting("INTO DESCENDING GROUP BLANK PRINT")
        if keyword == "BLANK":
            options["blank"] = part.need("VALID MISSING") == "MISSING"
        elif keyword != "PRINT":
            options[keyword.lower()] = part.names() if keyword == "INTO" else True
    if "into" not in options:
        raise words.expected("/INTO and the new names")
    yield call("autorecode", names, **options)


@translation("RANK", "procedure")
def rank(words: Words, _compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    words.lead("VARIABLES")
    keys = clauses.sort_keys(words.until("BY /"))
    options: Options = {"by": words.take("BY") and words.names()}
    functions: list[Options] = []
    for part in words.parts():
        keyword = part.setting("RANK NTILES RFRACTION PERCENT N TIES PRINT MISSING")
        if keyword == "TIES":
            options["ties"] = part.need("MEAN LOW HIGH CONDENSE").lower()
        elif keyword in ("PRINT", "MISSING"):
            part.need("YES NO EXCLUDE")
        else:
            scale = {"RFRACTION": "fraction", "PERCENT": "percent", "N": "n"}.get(keyword)
            ntiles = keyword == "NTILES" and part.bracketed().whole(1)
            functions.append({"scale": scale, "ntiles": ntiles, "into": part.take("INTO") and part.names()})
    yield from (call("rank", keys, **options, **function) for function in functions or [{}])
