"""CTABLES, as a plain table for each combination of its rows, columns and layers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from math import nan, prod

from sharestat.dsl.spss.calls import Call, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.clauses import Recoding
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.summaries import together
from sharestat.dsl.spss.words import Value, Values, Words
from sharestat.engine.base.errors import ShareError

_MOST_TABLES = 1_000
_OF_SCALES = {name.upper(): name for name in ("mean", "median", "mode", "range", "sum", "variance", "semean")}
_OF_SCALES |= {"STDDEV": "sd", "MINIMUM": "min", "MAXIMUM": "max", "VALIDN": "n"}
_OF_CATEGORIES = {"COUNT": "count"} | {
    f"{base}PCT{of}": cell
    for base, cell in (
        ("ROW", "row"),
        ("COL", "column"),
        ("SUBTABLE", "total"),
        ("TABLE", "table"),
        ("LAYER", "table"),
        ("LAYERROW", "row"),
        ("LAYERCOL", "column"),
    )
    for of in ("", ".COUNT", ".VALIDN")
}


@dataclass(frozen=True)
class _Item:
    name: str
    statistics: tuple[str, ...] = ()
    level: str = ""

    @property
    def is_scale(self) -> bool:
        return self.level == "S" or (
            not self.level and any(s in _OF_SCALES and s != "VALIDN" for s in self.statistics)
        )


Nest = tuple[_Item, ...]


def _stacked(words: Words) -> list[Nest]:
    nests = _nested(words)
    while words.take("+"):
        nests += _nested(words)
    return nests


def _nested(words: Words) -> list[Nest]:
    nests = _single(words)
    while words.take(">"):
        nests = [outer + inner for outer, inner in _crossed(nests, _single(words))]
    return nests


def _crossed(*lists: list[Nest]) -> list[tuple[Nest, ...]]:
    if prod(map(len, lists)) > _MOST_TABLES:
        raise ShareError(f"this makes more than {_MOST_TABLES:,} tables", "Split the command.")
    return list(product(*lists))


def _single(words: Words) -> list[Nest]:
    if words.sees("("):
        inside = words.bracketed()
        nests = _stacked(inside)
        inside.end()
    else:
        nests = [(_Item(words.name()),)]
    while words.sees("["):
        inside = words.bracketed("[]")
        change = (
            {"level": inside.next().upper}
            if inside.peek().upper in ("C", "S")
            else {"statistics": _listed(inside)}
        )
        nests = [(*nest[:-1], replace(nest[-1], **change)) for nest in nests]
    return nests


def _listed(words: Words) -> tuple[str, ...]:
    """The statistics, without their labels and formats."""
    found = []
    while words:
        if words.peek().kind == "STRING" or words.peek().upper[-1].isdigit():
            words.next()
        else:
            found.append(words.take(" ".join([*_OF_CATEGORIES, *_OF_SCALES])) or words.next().upper)
            if words.sees("["):  # TOTALS[...]
                words.bracketed("[]")
    return tuple(found)


@translation("CTABLES", "procedure")
def ctables(words: Words, compiler: Compiler) -> list[Call]:
    tables: list[tuple[list[Call], list[Call]]] = []
    categorical: list[str] = []
    for part in words.parts():
        keyword = part.setting(
            "TABLE CATEGORIES SMISSING VLABELS SLABELS TITLES FORMAT CRITERIA CLABELS MRSETS"
        )
        if keyword == "TABLE":
            axes: list[list[Nest]] = []
            while len(axes) < 3:
                axes.append([()] if not part or part.sees("BY") else _stacked(part))
                part.take("BY")
            tables.append(([], [_table(compiler, *nests) for nests in _crossed(*axes)]))
            categorical = [item.name for axis in axes for nest in axis for item in nest if not item.is_scale]
        elif keyword == "SMISSING":
            part.need("VARIABLE")
        elif keyword == "CATEGORIES" and tables:
            steps, total = _categories(part, compiler, categorical)
            tables[-1][0].extend(steps)
            for table in (one for one in tables[-1][1] if total and one.name == "frequencies"):
                table.options["total"] = True
        elif keyword == "CLABELS" and {"OPPOSITE", "LAYER"} & {word.upper for word in part.words}:
            remedy = "Put the variable on the other axis."
            raise part.words[0].text.error("this /CLABELS is not supported", remedy).unsupported()
        else:
            part.skip()
    if not tables:
        raise words.expected("/TABLE")
    if not any(choices for choices, _ in tables):
        return together([one for _, calls in tables for one in calls])
    return [one for choices, calls in tables for one in together(choices + calls)]


def _categories(part: Words, compiler: Compiler, categorical: list[str]) -> tuple[list[Call], bool]:
    """The steps that leave only the categories that a table is to show, and whether a total is one."""
    names, listed, include, total = Names(), Values(), False, False
    while part:
        if part.sees("["):
            listed = _category_list(part.bracketed("[]"), compiler)
        elif (
            keyword := part.setting("VARIABLES MISSING ORDER KEY EMPTY TOTAL LABEL POSITION")
        ) == "VARIABLES":
            names = part.names(before_equals=False)
        elif keyword == "MISSING":
            include = part.need("INCLUDE EXCLUDE") == "INCLUDE"
        elif keyword == "TOTAL":
            total = part.need("YES NO") == "YES"
        elif part.next() and part.sees("("):
            part.bracketed()
    names = Names.of(*dict.fromkeys(categorical)) if not names or () in names.items else names
    if not names or not (include or listed.ranges or listed.keywords):
        return [], total
    is_text = any(isinstance(low, str) for low, _ in listed.ranges)
    out: Value = "" if is_text else nan
    rules: list[tuple[Values, Value | None]] = [(Values(listed.ranges), None)] if listed.ranges else []
    rules.append((Values(keywords=("missing",)), None if include or "missing" in listed.keywords else out))
    rules.append((Values(keywords=("else",)), None if "othernm" in listed.keywords else out))
    chosen = [call("remap", Recoding(names, rules, Names()))] if listed.ranges or listed.keywords else []
    return [*chosen, call("variables missing", [(names, Values((("", ""),) if is_text else ()))])], total


def _category_list(words: Words, compiler: Compiler) -> Values:
    listed = Values()
    while words:
        own = words.until("SUBTOTAL HSUBTOTAL").values("MISSING OTHERNM")
        listed = Values(listed.ranges + own.ranges, listed.keywords + own.keywords)
        if words and words.setting("SUBTOTAL"):
            compiler.omit("SUBTOTAL")
            if words.words[words.at - 1].upper == "=":
                words.string()
    return listed


def _table(compiler: Compiler, rows: Nest, columns: Nest, layers: Nest) -> Call:
    items = [*rows, *columns, *layers]
    if not items:
        raise ShareError("the table has no variable", "Name one after /TABLE.", "TABLE")
    asked = list(dict.fromkeys(name for item in items for name in item.statistics))
    scales = [item.name for item in items if item.is_scale]
    known = _OF_SCALES if scales else _OF_CATEGORIES | {"VALIDN": "count"}
    if lacking := [name for name in asked if name not in known]:
        if len(lacking) == len(asked):
            remedy = f"Here sharestat has {', '.join(name for name in known if '.' not in name)}."
            raise ShareError(f"{lacking[0]} is not supported", remedy, lacking[0], kind="unsupported")
        compiler.omit(", ".join(lacking))
    cells = list(dict.fromkeys(known[name] for name in asked if name in known))
    if scales:
        by = [Names.of(item.name) for item in items if not item.is_scale]
        return call("descriptives", Names.of(*scales), by=by, statistics=cells or ["mean"])
    if len(items) == 1:
        return call("frequencies", Names.of(items[0].name))
    for across, axis in (("LAYERROW", columns), ("LAYERCOL", rows)):
        if axis[1:] and any(name.startswith(across) for name in asked):
            cause = f"{across}PCT is not supported in a nested table"
            raise ShareError(cause, f"Use {across[5:]}PCT.", across, kind="unsupported")
    if "table" in cells and (len(items) - len(layers) != 2 or not (rows and columns)):
        raise ShareError(
            "TABLEPCT is not supported in a nested table", "Use SUBTABLEPCT.", "TABLEPCT", kind="unsupported"
        )
    if not (rows and columns):  # the percentages are within each category of the outer variables
        if ("row" if rows else "column") in cells or not (rows or columns):
            raise ShareError("these percentages would all be 100", "Use the other direction.", "TABLE")
        inner = (rows or columns)[-1]
        items, cells = (
            [inner, *(i for i in items if i is not inner)],
            ["count" if c == "count" else "column" for c in cells],
        )
    else:
        items = [rows[-1], columns[-1], *rows[:-1], *columns[:-1], *layers]
    shown = [cell.replace("table", "total") for cell in dict.fromkeys(cells)]
    by = [Names.of(item.name) for item in items[1:]]
    return call("crosstabs", Names.of(items[0].name), by=by, cells=shown, round="none")
