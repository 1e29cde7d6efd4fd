"""Keeping, dropping, sorting and renaming, and the commands that change nothing in R."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, name, vector
from sharestat.validation.readable.expressions import Scope, ranked
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Variables, Writer

_WITHOUT_EFFECT = (
    "label data", "label variable", "label define", "label values", "label copy", "label drop", "label dir",
    "label list", "numlabel", "format", "notes", "char", "order", "aorder", "compress", "set seed", "isid",
    "fvset base", "fvset clear", "cd",
)  # fmt: skip


@in_r(*_WITHOUT_EFFECT)
def without_effect(_r: Writer, cmd: Command, **options: Any) -> None:
    """R's data have no labels, and the order of their columns means nothing."""
    if cmd.declaration.name == "isid" and "sort" in options:
        raise NotInRError("the option sort")


@in_r("set level")
def set_level(r: Writer, cmd: Command, **_permanently: bool) -> None:
    r.change(level=float(str(cmd.arguments)))


@in_r("clear")
def clear(r: Writer, cmd: Command) -> None:
    if cmd.arguments in (None, "all", "*", "frames"):
        r.line("d <- data.frame()")
        r.load(Variables())


def keep_rows(r: Writer, condition: str) -> None:
    r.line(f"d <- subset(d, {condition})")
    r.rows_changed()


def keep_variables(r: Writer, names: Sequence[str]) -> None:
    r.line(f"d <- d[{vector(names)}]")
    _forget(r, [own for own in r.data.names if own not in names])
    r.describe(unknown=False)


def _forget(r: Writer, names: Sequence[str]) -> None:
    r.changed(names)
    r.describe(empty=r.data.drop(names))


@in_r("keep", "drop")
def keep(r: Writer, cmd: Command) -> None:
    keeps = cmd.declaration.name == "keep"
    if condition := Scope(r, r.groups(cmd)).rows(cmd):
        keep_rows(r, condition if keeps else f"!({condition})")
    elif keeps and r.state.imputation:
        raise NotInRError("keeping variables of stacked imputations")
    elif keeps:
        keep_variables(r, cmd.arguments)
    else:
        r.line(
            f"d[{vector(cmd.arguments)}] <- NULL"
            if len(cmd.arguments) < len(r.data.names)
            else "d <- data.frame()"
        )
        _forget(r, cmd.arguments)


def sort_by(r: Writer, keys: Sequence[tuple[str, bool]], *, missing_lowest: bool = False) -> None:
    """Sort by some variables, each descending or not. Ties keep their order, and missing values come last."""
    scope, tagged = Scope(r), r.state.variables.tagged
    vectors = [ranked(scope.variable(own)) if own in tagged and not down else name(own) for own, down in keys]
    if missing_lowest:
        gaps = [own not in r.state.variables.complete and not r.is_text(own) for own, _ in keys]
        vectors = [f"-ranked(-{code})" if gap else code for code, gap in zip(vectors, gaps, strict=True)]
    descending = vector([down for _, down in keys]) if any(down for _, down in keys) else None
    if any(down and (own in tagged or (r.is_text(own) and not missing_lowest)) for own, down in keys):
        raise NotInRError("a descending order of text, or of several kinds of missing value")
    order = called("order", *vectors, decreasing=descending, method='"radix"')
    r.line(f"d <- d[with(d, {order}), , drop = FALSE]")
    r.rows_changed()


@in_r("sort", ignores="stable")
def sort(r: Writer, cmd: Command) -> None:
    sort_by(r, [(own, False) for own in cmd.arguments])


@in_r("gsort")
def gsort(r: Writer, cmd: Command) -> None:
    sort_by(r, [(own, down) for varlist, down in cmd.arguments for own in varlist.expand(r.data)])


@in_r("by", "bysort")
def by(r: Writer, cmd: Command, *, sort: bool = False) -> None:
    inner = cmd.inner
    while inner and inner.declaration.name in ("quietly", "noisily"):
        inner = inner.inner
    if inner is None:
        raise NotInRError("a block after by:")
    if sort or cmd.declaration.name == "bysort":
        sort_by(r, [(own, False) for part in cmd.arguments for own in part])
    if inner.innermost.declaration.by == "each" and inner.innermost.declaration.topic != "Estimates":
        raise NotInRError("by: before this command")
    r.translate(replace(inner, by=tuple(cmd.arguments[0])))


@in_r("rename", "renvars")
def rename(r: Writer, cmd: Command, **options: Any) -> None:
    sides = cmd.arguments if cmd.declaration.name == "rename" else []
    words = [[word.value for word in side] for side in sides]
    if (
        len(words) == 2
        and not options
        and all(own in r.data for own in words[0])
        and "".join(words[1]).isidentifier()
    ):
        names = dict(zip(*words, strict=True))
    else:  # patterns are expanded as varlists are
        before = r.data.names
        cmd.declaration.handler(r.names, cmd, **options)
        names = {old: new for old, new in zip(before, r.names.data.names, strict=True) if old != new}
    renamed(r, names)


def renamed(r: Writer, names: dict[str, str]) -> None:
    if not names:
        return
    r.line(f"names(d)[match({vector(names)}, names(d))] <- {vector(names.values())}")
    follow_names(r, names)


def follow_names(r: Writer, names: dict[str, str]) -> None:
    """Record that the code has renamed some variables."""
    before, declared = r.state.variables, r.state.declared

    def follow(variables: frozenset[str]) -> frozenset[str]:
        return frozenset(names.get(own, own) for own in variables)

    facts = follow(before.complete), follow(before.positive), follow(before.tagged)
    r.change(variables=Variables(r.data.rename(names), *facts, before.unknown), built="")
    if declared and names.keys() & {*declared.variables, *declared.calibrated_on}:
        r.change(declared=replace(declared, lost="a design whose variables were renamed"))
    r.change(imputation=r.state.imputation and names.get(r.state.imputation, r.state.imputation))


@in_r("assert", ignores="fast")
def assert_(r: Writer, cmd: Command) -> None:
    scope = Scope(r, cmd.by)
    claim, rows = scope.value(cmd.arguments).truth, scope.rows(cmd)
    r.line(f"stopifnot(with(d, {f'({claim.code}) | !({rows})' if rows else claim.code}))")


@in_r("duplicates drop", ignores="force")
def duplicates_drop(r: Writer, cmd: Command) -> None:
    if cmd.condition or cmd.range or r.state.variables.tagged & set(cmd.arguments or r.data.names):
        raise NotInRError("this form of duplicates")
    keys = f"d[{vector(r.groups(cmd, cmd.arguments))}]" if cmd.arguments else "d"
    r.line(f"d <- d[!duplicated({keys}), , drop = FALSE]")
    r.rows_changed()


@in_r("set obs")
def set_obs(r: Writer, cmd: Command) -> None:
    count = Scope(r).value(cmd.arguments).code
    r.line(f"d <- rows_of(d, seq_len(nrow(d))[seq_len({count})])")
    r.rows_changed(added=True)
