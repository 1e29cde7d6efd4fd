"""The common functions of egen, and collapse."""

from collections.abc import Sequence
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import all_of, called, name, vector
from sharestat.validation.readable.commands.rows import keep_rows, sort_by
from sharestat.validation.readable.commands.variables import make, stored
from sharestat.validation.readable.expressions import Scope, Value, chosen
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Variables, Writer

_STATISTICS = {
    "mean": "mean", "median": "median", "sd": "sd", "total": "sum", "sum": "sum", "count": "length",
    "n": "length", "p50": "median",
    "min": "function(v) min(v, Inf)", "max": "function(v) max(v, -Inf)",
}  # fmt: skip
_ACROSS = {
    "rowtotal": "rowSums({0}, na.rm = TRUE)", "rowmean": "finite(rowMeans({0}, na.rm = TRUE))",
    "rowmiss": "rowSums(is.na({0}))", "rownonmiss": "rowSums(!is.na({0}))",
    "rowmin": "row_statistic({0}, min)", "rowmax": "row_statistic({0}, max)",
    "rowsd": "row_statistic({0}, sd)",
    "rowmedian": "row_statistic({0}, median)", "rowfirst": "row_statistic({0}, function(v) v[1])",
    "rowlast": "row_statistic({0}, function(v) rev(v)[1])",
}  # fmt: skip
_FLOAT = 2.0**-23
"""A sum that is added in another order can round to the next float."""


@in_r("egen", ignores="label lname truncate autotype")
def egen(r: Writer, cmd: Command, *, by: Sequence[str] = (), **options: Any) -> None:
    target, function, argument = cmd.arguments
    groups = r.groups(cmd, by)
    scope = Scope(r, groups)
    rows = scope.rows(cmd)
    if function in _STATISTICS or function == "std":
        source = scope.value(argument).number
        if source.kind == "text":  # only count() takes it
            source = Value(f'ifelse({source.code} == "", NA, 1)')
        value = _of_groups(r, function, chosen(rows, source, "NA"), groups, options)
    elif function in _ACROSS:
        names = argument.expand(r.data)
        if any(r.is_text(own) for own in names):
            raise NotInRError(f"{function}() of text")
        matrix = called("cbind", *map(name, names))
        code = _ACROSS[function].format(matrix)
        if function == "rowtotal" and options.pop("missing", False):
            code = f"ifelse(rowSums(!is.na({matrix})) > 0, {code}, NA)"
        value = Value(code)
    elif function in ("group", "tag"):
        names = argument.expand(r.data)
        known = all_of([rows, *([] if options.pop("missing", False) else map(r.known, names))]) or "TRUE"
        if r.state.variables.tagged & set(names) and "missing" in cmd.keywords:
            raise NotInRError("several kinds of missing value as levels")
        if function == "tag":
            first = f"!duplicated(paste({known}, {r.key([*groups, *names])}))"
            value, rows = Value(f"{known} & {first}", "truth"), None
        else:
            value, rows = Value(f"group_number({known}, {', '.join(map(name, names))})"), None
    elif function == "cut" and "at" in options:
        ends, variable = options.pop("at"), name(argument.expand(r.data)[0])
        place = f"cut({variable}, {vector(ends)}, labels = FALSE, right = FALSE)"
        value = Value(
            f"{place} - 1"
            if options.pop("icodes", False) or "label" in cmd.keywords
            else f"{vector(ends)}[{place}]"
        )
    else:
        raise NotInRError(f"the function {function}()")
    refuse(options)
    kept = stored(r, value, target.storage)
    r.step.tolerance = _FLOAT if kept.code.startswith("float(") else r.step.tolerance
    make(r, target.name, kept, rows)


def _of_groups(
    r: Writer, function: str, values: str, groups: Sequence[str], options: dict[str, Any]
) -> Value:
    def statistic(of: str) -> str:
        key = r.key(groups) if groups else f"rep(1, {Scope(r).count('_N')})"
        return called("group_statistic", values, key, of)

    if function == "std":
        return Value(f"finite(({values} - {statistic('mean')}) / {statistic('sd')})")
    if _STATISTICS[function] == "sum" and options.pop("missing", False):
        return Value(statistic("function(v) if (length(v)) sum(v) else NA"))
    return Value(statistic(_STATISTICS[function]))


@in_r("collapse", ignores="fast")
def collapse(r: Writer, cmd: Command, *, by: Sequence[str] = ()) -> None:
    wanted = [(own.target, own.statistic, own.source) for own in cmd.arguments]
    if (
        cmd.weight
        or r.state.imputation
        or r.names.dialect == "stata"
        or any(own not in _STATISTICS for _, own, _ in wanted)
    ):
        raise NotInRError("weights, storage types or this statistic in collapse")
    if rows := Scope(r).rows(cmd):
        keep_rows(r, rows)
    made = (
        f"{name(target)} = {_of_groups(r, statistic, name(source), by, {}).code}"
        for target, statistic, source in wanted
    )
    r.line(f"d <- with(d, {called('data.frame', *map(name, by), *made, check_names='FALSE')})")
    r.line(f"d <- d[!duplicated(d[{vector(by)}]), ]" if by else "d <- d[1, , drop = FALSE]")
    r.load(Variables(r.data.select(by)))
    r.changed(target for target, _, _ in wanted)
    if by:
        sort_by(r, [(own, False) for own in by])
