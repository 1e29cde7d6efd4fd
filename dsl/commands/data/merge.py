"""merge, in Stata's present syntax and its old one."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import change_rows
from sharestat.dsl.commands.data.using import Sides, read_using
from sharestat.dsl.declarations.argument_kinds import FILES, NAME, TEXT, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.labels import define_labels
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform import joining
from sharestat.engine.transform.arranging import positions

_ROW = HIDDEN + "row"
_OUTCOMES: dict[Level, str] = {
    1.0: "Master only (1)", 2.0: "Using only (2)", 3.0: "Matched (3)",
    4.0: "Missing updated (4)", 5.0: "Nonmissing conflict (5)",
}  # fmt: skip
_RESULT_WORDS = (
    "mas(t|te|ter|ters)?",
    "us(i|in|ing|ings)?",
    "mat(c|ch|che|ches|ched)?",
    "match_up\\w*",
    "match_con\\w*",
)
_OLD_KINDS = {"unique": "1:1", "uniqmaster": "1:m", "uniqusing": "m:1"}
_STATA_OWN = ("_mi_m", "_mi_id", "_mi_miss")
THEIR_VARIABLES = Kind("varlist", Varlist.parse)
READING = [
    Option("NOLabel|NOLABELS", "Leave out the value labels of the using data."),
    Option("NONOTEs", "Leave out the notes of the using data."),
]
FORCE = Option("force", "Where a variable is text on one side only, take the using data's as missing.")
UPDATING = [
    Option("update", "Fill missing values of shared variables from the using data."),
    Option("replace", "With update, also overwrite values that conflict."),
]


def _matching(text: Text) -> tuple[str, Varlist | None]:
    """The kind of match, which the old syntax leaves out, and the keys; None for ``_n``."""
    found = re.match(r"([1mn])\s*:\s*([1mn])(?!\w)", text.value)
    if not found:
        return "", Varlist.parse(text)
    kind, keys = ":".join(found.groups()).replace("n", "m"), text[found.end() :].strip()
    if keys.value == "_n" and kind != "1:1":
        raise keys.error("rows are matched by position one to one", "Write: merge 1:1 _n")
    return kind, None if keys.value == "_n" else Varlist.parse(keys)


def _outcomes(text: Text) -> list[int]:
    codes = []
    for word in text.words():
        fitting = [i for i, form in enumerate(_RESULT_WORDS, 1) if re.fullmatch(f"{i}|{form}", word.value)]
        if not fitting:
            remedy = "Choose from master, using, match, match_update and match_conflict, or 1 to 5."
            raise word.error(f"{word} is not a result of merge", remedy)
        codes += fitting
    return codes


def with_outcome(data: Dataset, name: str, outcome: Ints) -> Dataset:
    data.require_new(name)
    meta = Meta("Matching result from merge", label_name="_merge")
    return define_labels(data.assign({name: Column(outcome, meta)}), "_merge", _OUTCOMES)


def require_update(update: bool, replace: bool) -> None:
    if replace and not update:
        raise ShareError("the option replace needs update", "Write: update replace", "replace")


@command(
    "MERge",
    "Data",
    "Add the variables of another file, matching rows on keys.",
    "preserve\ncollapse (mean) mean_age = age, by(country)\ntempfile means\nsave `means'\nrestore\n"
    "merge m:1 country using `means', assert(match) nogenerate",
    arguments=optional(Kind("1:1|m:1|1:m varlist", _matching)),
    using=FILES,
    options=[
        Option("KEEPUSing", "The variables to take from the using data.", THEIR_VARIABLES),
        Option("GENerate|_merge", "The variable for each row's result; _merge by default.", NAME),
        Option("NOGENerate", "Make no such variable."),
        Option("keep", "The results to keep: master, using, match. In the old syntax, variables.", TEXT),
        Option("assert", "Stop if there are other results than these.", Kind("results", _outcomes)),
        Option("NOKeep", "Drop the rows that are only in the using data."),
        Option("NOREPort", "Print no table of the results."),
        Option("sorted|sort", "Has no effect, as the data need not be sorted."),
        Option("UNIQue", "In the old syntax, the same as 1:1."),
        Option("UNIQMaster", "In the old syntax, the same as 1:m."),
        Option("UNIQUSing", "In the old syntax, the same as m:1."),
        Option("NOSummary", "In the old syntax with several files, make no _merge1, _merge2 and so on."),
        *UPDATING,
        FORCE,
        *READING,
    ],
)
def merge(
    session: Session,
    cmd: Command,
    *,
    generate: str = "",
    nogenerate: bool = False,
    keep: Text | None = None,
    nosummary: bool = False,
    **options: Any,
) -> None:
    """The keys must be unique on each side marked 1; `merge 1:1 _n` matches by position. Missing keys match
    each other. A variable in both keeps the master's values, unless you say update.

    Stacked imputations on either side are matched within each imputation, and stay declared.

    The old syntax, `merge [varlist] using file [file ...]`, works too. Only a do-file may repeat keys on both
    sides, with m:m, which pairs rows by their order."""
    require_update(options.get("update", False), options.get("replace", False))
    if generate and nogenerate:
        raise ShareError("generate() and nogenerate contradict each other", "Give one.", "nogenerate")
    kind, varlist = cmd.arguments or ("", None)
    marker = "" if nogenerate else generate or "_merge"
    options.pop("sorted", None)
    old = [word for word in _OLD_KINDS if options.pop(word, False)]
    if kind and (old or nosummary or len(cmd.using) > 1):
        word = next(iter(old), "nosummary" if nosummary else "a second file")
        raise ShareError(f"{word} belongs to the old syntax of merge", f"Leave it out, or else {kind}.", word)
    if kind:
        options |= {"results": _outcomes(keep)} if keep else {}
    else:
        kind = "1:1" if len(old) > 1 or varlist is None else _OLD_KINDS[old[0]] if old else ""
        options |= _old_keep(keep) if keep else {}
    if len(cmd.using) == 1:
        _merge_file(session, cmd.using[0], kind, varlist, marker, **options)
    else:
        _merge_files(session, cmd.using, kind, varlist, marker, nosummary, options)


def _old_keep(text: Text) -> dict[str, Any]:
    """In the old syntax keep() names variables, unless its words can only be results."""
    if all(word.value in ("master", "using", "match") or word.value.isdigit() for word in text.words()):
        return {"results": _outcomes(text)}
    return {"keepusing": Varlist.parse(text)}


def _merge_files(
    session: Session,
    paths: Sequence[Path],
    kind: str,
    varlist: Varlist | None,
    marker: str,
    nosummary: bool,
    options: dict[str, Any],
) -> None:
    """The old syntax: _merge1, _merge2 and so on are 1 in the rows that each file gave."""
    marker, own = marker or "_merge", HIDDEN + "master"
    names = [f"{marker}{number}" for number in range(1, len(paths) + 1)]
    session.data = session.data.assign({own: np.ones(len(session.data))})
    quiet: dict[str, Any] = options | {"noreport": True}
    for path, name in zip(paths, names, strict=True):
        _merge_file(session, path, kind, varlist, name, **quiet)
    data = session.data
    given = {name: (data.numeric(name) > joining.MASTER) * 1.0 for name in names}
    sources = sum(given.values()) + ~data[own].missing
    outcome = np.where(
        sources > 1, joining.MATCHED, np.where(data[own].missing, joining.USING, joining.MASTER)
    )
    data = data.drop([own, *names]).assign({} if nosummary else given)
    session.data = with_outcome(data, marker, outcome)
    session.say(_report(outcome, marker, update=False))


def _merge_file(
    session: Session,
    path: Path,
    kind: str,
    varlist: Varlist | None,
    marker: str,
    *,
    keepusing: Varlist | None = None,
    results: Sequence[int] = (1, 2, 3, 4, 5),
    assert_: Sequence[int] = (),
    nokeep: bool = False,
    noreport: bool = False,
    update: bool = False,
    replace: bool = False,
    force: bool = False,
    **reading: bool,
) -> None:
    named = varlist.expand(session.data) if varlist else []
    sides = Sides.of(session, session.data, read_using(session, path, keepusing, named, **reading))
    keys = list(dict.fromkeys([*sides.within, *named]))
    master, using = sides.reconciled(keys, force)
    shared = [name for name in using.names if name in master and name not in (*keys, *_STATA_OWN)]
    if shared and not update:
        session.note(f"In both datasets, and kept as in the master: {listing(shared)}.")
    pairs = _pairs(session, master, using, keys, kind) if varlist else _by_position(master, using, keys)
    data, outcome = joining.combine(master, using, pairs, update=update, overwrite=replace)
    if assert_ and len(odd := outcome[~np.isin(outcome, assert_)]):
        found = (f"{(odd == code).sum():,} {_OUTCOMES[code].lower()}" for code in np.unique(odd))
        cause = f"after merge, not all observations are as asserted: {listing(found)}"
        raise ShareError(cause, "Merge without assert() and list those rows by _merge.", "assert")
    data = with_outcome(data, marker, outcome) if marker else data
    kept = np.isin(outcome, results) & ~(nokeep & (outcome == joining.USING))
    data = sides.marked(data if kept.all() else data.take(kept))
    if not noreport:
        session.say(_report(outcome[kept], marker, update))
    if len(data) != len(master) or not kept[: len(master)].all():
        change_rows(session, data)
    else:
        session.data = data


def _by_position(master: Dataset, using: Dataset, keys: Sequence[str]) -> joining.Pairs:
    """The first rows of each key go together, then the second ones, and so on."""
    master, using = (side.assign({_ROW: positions(Groups.of(side, keys))}) for side in (master, using))
    return joining.match(master, using, [*keys, _ROW])


def _pairs(
    session: Session, master: Dataset, using: Dataset, keys: Sequence[str], kind: str
) -> joining.Pairs:
    """The matching rows, once the keys are found as unique as ``kind`` says."""
    if kind in ("", "m:m"):
        unique = [Groups.of(side, keys).size == len(side) for side in (master, using)]
        if any(unique) and (not kind or session.dialect == "stata"):
            return joining.match(master, using, keys)
        remedy = "Add keys until one side is unique and use m:1 or 1:m, or use `joinby` for all pairs."
        if session.dialect != "stata":
            raise ShareError("merge m:m pairs rows by their order, which is arbitrary", remedy, kind or None)
        session.note(f"The keys repeat on both sides, so rows were paired by their order. {remedy}")
        return _in_sequence(master, using, keys)
    for side, data, where, other in ((kind[0], master, "master", "m:1"), (kind[2], using, "using", "1:m")):
        if side == "1":
            instead = f"`merge {other}`" if kind == "1:1" else "`joinby`"
            remedy = f"Add a key, remove the repeats (see `duplicates`), or use {instead}."
            joining.require_unique(data, keys, f"{where} data", remedy)
    return joining.match(master, using, keys)


def _in_sequence(master: Dataset, using: Dataset, keys: Sequence[str]) -> joining.Pairs:
    """Stata's m:m: by position within each key, with the shorter side's last row repeated."""
    pairs, ours, theirs = _by_position(master, using, keys), Groups.of(master, keys), Groups.of(using, keys)
    last_ours, last_theirs = (np.array([rows[-1] for rows in own.members], np.intp) for own in (ours, theirs))
    common = joining.match(master.take(last_ours), using.take(last_theirs), keys)
    common = common.take(np.flatnonzero(common.outcome == joining.MATCHED))
    for_ours, for_theirs = np.full(ours.size, -1), np.full(theirs.size, -1)
    for_ours[common.master], for_theirs[common.using] = last_theirs[common.using], last_ours[common.master]
    return joining.Pairs(
        np.where(pairs.master < 0, for_theirs[theirs.codes[pairs.using]], pairs.master),
        np.where(pairs.using < 0, for_ours[ours.codes[pairs.master]], pairs.using),
    )


def _report(outcome: Ints, marker: str, update: bool) -> str:
    counts = np.bincount(outcome, minlength=6)

    def line(words: str, *codes: int) -> list[str]:
        tag = f"({marker}=={codes[0]})" if marker and len(codes) == 1 else ""
        return [words, f"{counts[list(codes)].sum():,}", tag]

    rows = [line("Not matched", 1, 2)]
    rows += [line("    from master", 1), line("    from using", 2)] if counts[1:3].any() else []
    rows += [line("Matched", 3, 4, 5) if update else line("Matched", 3)]
    if update:
        rows += [
            line("    not updated", 3),
            line("    missing updated", 4),
            line("    nonmissing conflict", 5),
        ]
    return table(Grid(["Result", "Number of obs", ""], 1, rows, text_columns={2}))
