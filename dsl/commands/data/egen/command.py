"""egen: the command."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import BY, NewVariable, add_variable, grouped
from sharestat.dsl.commands.data.egen import across, down
from sharestat.dsl.commands.data.egen.job import Function, Job
from sharestat.dsl.commands.data.generate import new_column
from sharestat.dsl.declarations.argument_kinds import (
    EXPRESSION,
    INTEGER,
    NAME,
    NUMBER,
    NUMLIST,
    STRING,
    TEXT,
    Kind,
    number,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.labels import define_labels, free_label_name, label_sets
from sharestat.engine.data.storage import smallest_type
from sharestat.engine.data.values import blank
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text

FUNCTIONS = down.FUNCTIONS | across.FUNCTIONS
_OLD_NAMES = {
    "sum": "total", "rsum": "rowtotal", "rmean": "rowmean", "rmin": "rowmin", "rmax": "rowmax",
    "rmiss": "rowmiss", "robs": "rownonmiss", "rfirst": "rowfirst", "rlast": "rowlast", "eqany": "anymatch",
    "neqany": "anycount", "rsd": "rowsd",
}  # fmt: skip
FUNCTIONS |= {old: FUNCTIONS[new] for old, new in _OLD_NAMES.items()}


def _call(text: Text) -> tuple[NewVariable, str, Any]:
    target, name, brackets = parse("data", "egen", text, "the egen command").children
    if name not in FUNCTIONS:
        hint = "`help egen` lists them; for other functions use `generate`."
        raise span(text, name).locate(unknown("egen function", str(name), FUNCTIONS, hint))
    kind, inside = FUNCTIONS[name].argument, span(text, brackets)[1:-1].strip()
    if bool(inside) != bool(kind):
        usage = f"Write {name}({kind.usage if kind else ''})."
        raise span(text, brackets).error(f"{name}() takes {'an' if kind else 'no'} argument", usage)
    return NewVariable.of(text, target), str(name), kind and kind.parse(inside)


OPTIONS = [
    BY,
    Option("Missing", "Let missing values count; for total and rowtotal, the sum of none is missing."),
    Option("Label", "group, cut: make value labels, under this name if given.", optional(NAME)),
    Option("lname", "group: the name of the value labels.", NAME),
    Option("TRUNCate", "group: cut each part of a label to this length.", INTEGER),
    Option("autotype", "group: take the narrowest storage type."),
    Option(
        "p|PERCentiles",
        "pctile, rowpctile: the percentile, or 50. xtile: the limits. concat, ends: punct().",
        TEXT,
    ),
    Option("NQuantiles|n", "xtile: the number of classes; 2 by default.", INTEGER),
    Option("ALTdef", "xtile: interpolate at rank (n + 1)p."),
    Option("at", "cut: the lower ends of the intervals, and the upper end of the last.", NUMLIST),
    Option("Group", "cut: the number of classes of equal size.", INTEGER),
    Option("ICodes", "cut: number the classes from 0."),
    Option("Values", "anycount, anymatch, anyvalue: the values to look for.", NUMLIST),
    Option("Field", "rank: the highest is 1, and ties share the best rank."),
    Option("Track", "rank: the lowest is 1, and ties share the best rank."),
    Option("Unique", "rank: ties are ranked in the order of the rows."),
    Option("MINmode", "mode: of several, the lowest."),
    Option("MAXmode", "mode: of several, the highest."),
    Option("NUMmode", "mode: of several, this one from the lowest.", INTEGER),
    Option("Mean", "std: the mean of the result.", NUMBER),
    Option("sd|Std", "std: the standard deviation of the result.", NUMBER),
    Option("Weight|weights", "wtmean, xtile: the weights.", EXPRESSION),
    Option("prop", "pc: a proportion, not a percentage."),
    Option("From", "seq: the first number.", INTEGER),
    Option("To", "seq: the last number, after which it starts again.", INTEGER),
    Option("Block", "seq: how often each number stands.", INTEGER),
    Option("Punct", "concat, ends: the separator.", STRING),
    Option("FORMat", "concat: the format of numbers.", STRING),
    Option("Decode", "concat: use value labels."),
    Option("MAXLength", "concat: cut value labels to this length.", INTEGER),
    Option("Head", "ends: what comes before the first separator."),
    Option("LAst", "ends: what comes after the last separator."),
    Option("TAil", "ends: what comes after the first separator."),
    Option("TRim", "ends: remove spaces around the result."),
    Option("Strok", "rownonmiss: allow text variables."),
]


_MEANINGS_OF_P: dict[str, tuple[str, Any]] = {
    "concat": ("punct", Text.unquoted), "ends": ("punct", Text.unquoted), "xtile": ("p", NUMLIST.parse),
}  # fmt: skip


def _require_fitting(name: str, function: Function, options: dict[str, Any], by: list[str]) -> None:
    allowed = [
        p.name for p in inspect.signature(function.compute).parameters.values() if p.kind == p.KEYWORD_ONLY
    ]
    for option in options:
        if option not in allowed:
            remedy = f"Its options are: {', '.join(a.rstrip('_') for a in allowed) or 'none'}."
            raise ShareError(f"{name}() has no option {option.rstrip('_')}", remedy, option.rstrip("_"))
    if by and not function.by:
        raise ShareError(f"{name}() cannot be combined with by", "Run it without.", name)


@command(
    "egen",
    "Data",
    "Make a variable from groups of rows, or from several variables.",
    "egen mean_age = mean(age), by(country)",
    arguments=Kind("[type] newvar = function(arguments)", _call),
    clauses="if in",
    options=OPTIONS,
    by="within",
)
def egen(session: Session, cmd: Command, *, by: tuple[str, ...] = (), **options: Any) -> None:
    """Of an expression, in each by-group: count, total (or sum), mean, median, pctile, min, max, sd, iqr,
    mad, mdev, skew, kurt, mode, std, pc, rank, xtile, wtmean, seq, and nvals, which counts distinct values.

    Across variables: rowtotal, rowmean, rowmedian, rowpctile, rowmin, rowmax, rowsd, rowmiss, rownonmiss,
    rowfirst, rowlast, anycount, anymatch, anyvalue, diff, concat.

    Others: group, tag, cut, ends, fill. Missing values are left out of statistics."""
    target, name, argument = cmd.arguments
    function, names = FUNCTIONS[name], [*cmd.by, *by]
    if p := options.pop("p", None):
        keyword, read = _MEANINGS_OF_P.get(name, ("p", number))
        options[keyword] = read(p)
    _require_fitting(name, function, options, names)
    session.data.require_new(target.name)
    whole = grouped(session, names)
    rows = session.rows(cmd, whole)
    job = Job(session, whole, rows, whole if rows.all() else grouped(session, names, rows))
    argument = function.argument and function.argument.resolve(argument, session)
    values = function.compute(job, argument, **options)
    values = values if values.dtype == object else values.astype(float, copy=False)
    if not rows.all():
        values = np.where(
            rows, values, 0.0 if function.zero_outside else blank(1, text=values.dtype == object)
        )
    if not target.storage and values.dtype != object:
        many = name == "group" and (options.get("autotype") or len(values) > 2**24)
        target = replace(target, storage=smallest_type(Column(values)) if function.exact or many else "")
    meta = Meta(job.title)
    if job.labels:
        label_name = job.label_name or free_label_name(label_sets(session.data), target.name)
        session.data = define_labels(session.data, label_name, job.labels)
        meta = Meta(job.title, job.labels, label_name)
    add_variable(session, target.name, new_column(session, target, values, meta))
