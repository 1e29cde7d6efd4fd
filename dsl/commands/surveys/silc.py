"""EU-SILC: opening its files, and rebuilding the design."""

from pathlib import Path
from typing import Any

import pandas as pd

from sharestat.dsl.commands.files.use_and_save import CLEAR, load
from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    FILES,
    NUMLIST,
    WORDS,
    Kind,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.examples import PREFIX
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table
from sharestat.engine.surveys.silc.design import silc_design
from sharestat.engine.surveys.silc.files import silc_use
from sharestat.engine.surveys.silc.rules import silc_rules

_RULES = Option("rules", "A table of changes to the rules of 2013, as `silcdesign rules` writes it.", FILE)
_NAMES = Kind("newvar newvar", lambda text: [valid_name(word) for word in text.words()])


@command(
    "silcuse",
    "Surveys",
    "Open EU-SILC's D, H, R and P files, linked.",
    "silcuse using sysuse:silc_udb, years(2023) clear",
    using=FILES,
    options=[
        Option("Countries", "Only these, as two-letter codes.", WORDS),
        Option("Years", "Only these survey years; for longitudinal files, the year of the release.", NUMLIST),
        Option("Files", "Only some of D H R P. With neither R nor P, a row is a household.", WORDS),
        Option("keep", "Only these variables, besides ids, weights and design; wildcards work.", WORDS),
        Option("LONGitudinal", "Take a folder's longitudinal files, and not its cross-sectional ones."),
        CLEAR,
    ],
)
def silcuse(session: Session, cmd: Command, *, clear: bool = False, **options: Any) -> None:
    """Give a folder, which is searched with its subfolders for names such as UDB_cAT22D.csv, or list files.
    A row is a person, with the variables of the household. The new variables year, country, hid and pid
    identify it. A table says how many rows of each file found no partner.
    """
    del clear
    opened = silc_use(cmd.using, **options)
    for path in opened.paths:
        if not path.name.startswith(PREFIX):
            session.reading(path)
    load(session, cmd, opened.data, [])
    counts = opened.report.drop(columns="file").map("{:,}".format)
    headings = ["", "Files", "Rows", "Left out", "Rows without one"]
    print_frame(session, pd.concat([opened.report.file, counts], axis=1), headings, set())
    for note in opened.notes:
        session.note(note)


@command(
    "silcdesign",
    "Surveys",
    "Rebuild EU-SILC's strata and PSUs from the D file of the user database.",
    "sysuse silc_d, clear\nsilcdesign\ncsplan, weight(DB090) strata(strata1) cluster(psu1)",
    options=[
        Option("GENerate", "Names for the stratum and the PSU; strata1 psu1 by default.", _NAMES),
        _RULES,
    ],
)
def silcdesign(
    session: Session, _cmd: Command, *, generate: list[str] | None = None, rules: Path | None = None
) -> None:
    """Where the strata DB050 are filled, it takes them. Elsewhere it follows the rules that Goedemé and Zardo
    Trindade published for 2013, and reports what it did in each country. It needs DB020, DB030, DB040, DB060
    and DB075, in any letter case, on a row per household or per person.

    The new variables are text, and unique across countries. A household keeps them over the years: run it
    after the years are put together.
    """
    names = generate or ["strata1", "psu1"]
    if len(names) != 2 or names[0] == names[1]:
        raise ShareError("generate needs two names", "Write, for example, generate(stratum psu).", "generate")
    for name in names:
        session.data.require_new(name)
    built = silc_design(session.data, rules=_changes(session, rules))
    labels = ("Reconstructed stratum", "Reconstructed primary sampling unit")
    columns = [
        Column(built.keys[key].array, Meta(label)) for key, label in zip(built.keys, labels, strict=True)
    ]
    session.data = session.data.assign(dict(zip(names, columns, strict=True)))
    report = built.report
    where = report.country if report.year.nunique() == 1 else report.country + " " + report.year
    counts = report[["households", "strata", "psus"]].map("{:,}".format)
    print_frame(
        session,
        pd.concat([where, counts, report.done], axis=1),
        ["", "Households", "Strata", "PSUs", "Done"],
        {4},
    )
    for note in built.notes:
        session.note(note)
    if single := int(report.single.sum()):
        has = counted(single, "stratum has", "strata have")
        session.note(
            f"{has} a single PSU ({', '.join(where[report.single > 0])}): give csplan a singleunit() rule."
        )
    session.say(f"variables {names[0]} and {names[1]} created")


@command(
    "silcdesign rules",
    "Surveys",
    "Show the rules of silcdesign, or write them to a file to edit.",
    "silcdesign rules, saving(rules.csv) replace",
    options=[
        _RULES,
        Option("SAVing", "Write the table to this file.", FILE),
        Option("replace", "Overwrite it."),
    ],
)
def silcdesign_rules(
    session: Session,
    _cmd: Command,
    *,
    rules: Path | None = None,
    saving: Path | None = None,
    replace: bool = False,
) -> None:
    """psu: DB060 is trusted. regions: DB040 gives strata. merge: regions that are one stratum. regroup: a PSU
    that spans strata moves to its main one. rotations: a PSU in so many rotation groups is a stratum.
    discard: the region whose largest PSU is no real one. rest: households without a PSU are a stratum.

    The row * is for all other countries. In a file of changes, an empty cell keeps the rule of 2013.
    """
    if replace and not saving:
        raise ShareError("replace needs saving()", "Add saving(FILE).", "replace")
    frame = silc_rules(_changes(session, rules))
    print_frame(session, frame, list(frame), set(range(1, frame.shape[1])))
    if saving:
        write_data(Dataset.of(frame), saving, replace=replace)
        session.say(f"file {saving} saved")


def _changes(session: Session, path: Path | None) -> Dataset | None:
    if path is None:
        return None
    changes, notes = read_data(session.reading(path))
    for note in notes:
        session.note(note)
    return changes


def print_frame(session: Session, frame: pd.DataFrame, headings: list[str], words: set[int]) -> None:
    session.say(table(Grid(headings, 1, frame.to_numpy().tolist(), text_columns=words)))
