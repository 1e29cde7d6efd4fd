"""merge, append, joinby and cross."""

import re
from collections.abc import Sequence

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, change_rows, grouped, stacking
from sharestat.dsl.commands.data.using import read_using, reconciled
from sharestat.dsl.declarations.argument_kinds import FILE, FILES, NAME, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.labels import define_labels
from sharestat.engine.report.grid import Grid
from sharestat.engine.report.text import table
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
_THEIR_VARIABLES = Kind("varlist", Varlist.parse)
_READING = [
    Option("NOLabel|NOLABELS", "Leave out the value labels of the using data."),
    Option("NONOTEs", "Leave out the notes of the using data."),
]
_FORCE = Option("force", "Where a variable is text on one side only, take the using data's as missing.")
_UPDATING = [
    Option("update", "Fill missing values of shared variables from the using data."),
    Option("replace", "With update, also overwrite values that conflict."),
]


def _matching(text: Text) -> tuple[str, Varlist | None]:
    """The kind of match, which the old syntax leaves out, and the keys; None for ``_n``."""
    found = re.match(r"([1mn])\s*:\s*([1mn])(?!\w)", text.value)
    if not found:
        return "", Varlist.parse(text)
    kind, keys = ":".join(found.groups()).replace("n", "m"), text[found.end() :].strip()
    if kind == "m:m":
        remedy = "Add keys until one side is unique and use m:1 or 1:m, or use `joinby` for all pairs."
        raise text[: found.end()].error("merge m:m pairs rows by their order, which is arbitrary", remedy)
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


def _marked(data: Dataset, name: str, outcome: Ints) -> Dataset:
    data.require_new(name)
    meta = Meta("Matching result from merge", label_name="_merge")
    return define_labels(data.assign({name: Column(outcome, meta)}), "_merge", _OUTCOMES)


def _require_update(update: bool, replace: bool) -> None:
    if replace and not update:
        raise ShareError("the option replace needs update", "Write: update replace", "replace")


@command(
    "MERge",
    "Data",
    "Add the variables of another file, matching rows on keys.",
    "preserve\ncollapse (mean) mean_age = age, by(country)\ntempfile means\nsave `means'\nrestore\n"
    "merge m:1 country using `means', assert(match) nogenerate",
    arguments=Kind("1:1|m:1|1:m varlist", _matching),
    using=FILE,
    options=[
        Option("KEEPUSing", "The variables to take from the using data.", _THEIR_VARIABLES),
        Option("GENerate|_merge", "The variable for each row's result; _merge by default.", NAME),
        Option("NOGENerate", "Make no such variable."),
        Option("keep", "The results to keep: master, using, match.", Kind("results", _outcomes)),
        Option("assert", "Stop if there are other results than these.", Kind("results", _outcomes)),
        Option("NOKeep", "Drop the rows that are only in the using data."),
        Option("NOREPort", "Print no table of the results."),
        Option("sorted|sort", "Has no effect, as the data need not be sorted."),
        *_UPDATING,
        _FORCE,
        *_READING,
    ],
)
def merge(
    session: Session,
    cmd: Command,
    *,
    keepusing: Varlist | None = None,
    generate: str = "",
    nogenerate: bool = False,
    keep: Sequence[int] = (1, 2, 3, 4, 5),
    assert_: Sequence[int] = (),
    nokeep: bool = False,
    noreport: bool = False,
    sorted: bool = False,
    update: bool = False,
    replace: bool = False,
    force: bool = False,
    **reading: bool,
) -> None:
    """The keys must be unique on each side marked 1; `merge 1:1 _n` matches by position. Missing keys match
    each other. A variable in both keeps the master's values, unless you say update."""
    del sorted
    _require_update(update, replace)
    if generate and nogenerate:
        raise ShareError("generate() and nogenerate contradict each other", "Give one.", "nogenerate")
    kind, varlist = cmd.arguments
    keys = list(dict.fromkeys([*stacking(session), *(varlist.expand(session.data) if varlist else [_ROW])]))
    master, using = session.data, read_using(session, cmd.using, keepusing, keys, **reading)
    if varlist is None:
        master = master.assign({_ROW: positions(grouped(session, []))})
        using = using.assign({_ROW: positions(Groups.of(using, stacking(session)))})
    master, using = reconciled(session, master, using, keys, force)
    _require_unique(master, using, keys, kind)
    if not update and (shared := [name for name in using.names if name in master and name not in keys]):
        session.note(f"In both datasets, and kept as in the master: {listing(shared)}.")
    pairs = joining.match(master, using, keys)
    data, outcome = joining.combine(master, using, pairs, update=update, overwrite=replace)
    if assert_ and len(odd := outcome[~np.isin(outcome, assert_)]):
        found = (f"{(odd == code).sum():,} {_OUTCOMES[code].lower()}" for code in np.unique(odd))
        cause = f"after merge, not all observations are as asserted: {listing(found)}"
        raise ShareError(cause, "Merge without assert() and list those rows by _merge.", "assert")
    data, marker = data.drop([] if varlist else [_ROW]), "" if nogenerate else generate or "_merge"
    data = _marked(data, marker, outcome) if marker else data
    kept = np.isin(outcome, keep) & ~(nokeep & (outcome == joining.USING))
    data = data if kept.all() else data.take(kept)
    if not noreport:
        session.say(_report(outcome[kept], marker, update))
    if len(data) != len(master) or not kept[: len(master)].all():
        change_rows(session, data)
    session.data = data


def _require_unique(master: Dataset, using: Dataset, keys: Sequence[str], kind: str) -> None:
    if not kind:
        kind = "1:m" if Groups.of(master, keys).size == len(master) else "m:1"
    for side, data, where, other in ((kind[0], master, "master", "m:1"), (kind[2], using, "using", "1:m")):
        if side == "1":
            instead = f"`merge {other}`" if kind == "1:1" else "`joinby`"
            remedy = f"Add a key, remove the repeats (see `duplicates`), or use {instead}."
            joining.require_unique(data, keys, f"{where} data", remedy)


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


@command(
    "APpend",
    "Data",
    "Add the rows of other files.",
    "append using sysuse:share, generate(source)",
    using=FILES,
    options=[
        Option("GENerate", "Number the sources in this new variable, with 0 for the master.", NAME),
        Option("keep", "The variables to take from the files.", _THEIR_VARIABLES),
        _FORCE,
        *_READING,
    ],
)
def append(
    session: Session,
    cmd: Command,
    *,
    generate: str = "",
    keep: Varlist | None = None,
    force: bool = False,
    **reading: bool,
) -> None:
    """A variable that one side lacks is missing in its rows."""
    data, sizes = session.data, [len(session.data)]
    for path in cmd.using:
        master, using = reconciled(session, data, read_using(session, path, keep, (), **reading), (), force)
        data = joining.append(master, using)
        sizes.append(len(using))
    if generate:
        data.require_new(generate)
        data = data.assign({generate: np.repeat(np.arange(len(sizes)), sizes)})
    session.say(f"({counted(sum(sizes[1:]), 'observation')} added)")
    change_rows(session, data)


@command(
    "joinby",
    "Data",
    "Form all pairs of rows with another file, within groups.",
    "preserve\ncontract country sex\ntempfile cells\nsave `cells'\nrestore\njoinby country using `cells'",
    arguments=SOME_VARIABLES,
    using=FILE,
    options=[
        Option("UNMatched", "The rows without a partner to keep.", choice("None", "Both", "Master", "Using")),
        Option("_merge", "The variable for each row's result; _merge with unmatched().", NAME),
        *_UPDATING,
        *_READING,
    ],
)
def joinby(
    session: Session,
    cmd: Command,
    *,
    unmatched: str = "none",
    _merge: str = "",
    update: bool = False,
    replace: bool = False,
    **reading: bool,
) -> None:
    """With no variables named, the groups are those of all variables that the two have in common."""
    _require_update(update, replace)
    using = read_using(session, cmd.using, None, (), **reading)
    named = cmd.arguments or [name for name in session.data.names if name in using]
    if not set(named) - set(stacking(session)):
        raise ShareError("the two datasets have no variable in common", "Use `cross` for all pairs of rows.")
    keys = list(dict.fromkeys([*stacking(session), *named]))
    master, using = reconciled(session, session.data, using, keys)
    pairs = joining.all_pairs(master, using, keys)
    kept = np.isin(
        pairs.outcome, {"none": [3], "master": [1, 3], "using": [2, 3], "both": [1, 2, 3]}[unmatched]
    )
    if not kept.all():
        session.say(f"({counted((~kept).sum(), 'unmatched observation')} left out)")
    data, outcome = joining.combine(master, using, pairs.take(kept), update=update, overwrite=replace)
    change_rows(
        session, _marked(data, _merge or "_merge", outcome) if _merge or unmatched != "none" else data
    )


@command(
    "cross",
    "Data",
    "Form all pairs of rows with another file.",
    "clear\nset obs 2\ngenerate scenario = _n\ncross using sysuse:share",
    using=FILE,
)
def cross(session: Session, cmd: Command) -> None:
    using, keys = read_using(session, cmd.using), stacking(session)
    if shared := [name for name in using.names if name in session.data and name not in keys]:
        raise ShareError(
            f"both datasets have {listing(shared)}", "Rename or drop them in one, or use `joinby`."
        )
    master, using = reconciled(session, session.data, using, keys)
    pairs = joining.all_pairs(master, using, keys)
    pairs = pairs.take(np.argsort(pairs.using, kind="stable"))
    change_rows(session, joining.combine(master, using, pairs.take(pairs.outcome == joining.MATCHED))[0])
