"""EU-SILC: rebuilding the design, and the AROPE indicator."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    INTEGER,
    NAME,
    NEW_VARIABLE,
    VARIABLE,
    VARLIST,
    Kind,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.report.grid import Grid
from sharestat.engine.report.text import table
from sharestat.engine.surveys.silc import arope as silc_arope
from sharestat.engine.surveys.silc.design import silc_design, silc_variable
from sharestat.engine.surveys.silc.rules import silc_rules

_RULES = Option("rules", "A table of changes to the rules of 2013, as `silcdesign rules` writes it.", FILE)
_NAMES = Kind("newvar newvar", lambda text: [valid_name(word) for word in text.words()])
_READY_MADE = {
    "poor": ("HX080", "income"),
    "deprived": ("RX060", "items lacks"),
    "lowwork": ("RX050", "intensity months"),
}
_LABELS = {
    "arope": "At risk of poverty or social exclusion",
    "poor": "At risk of poverty",
    "deprived": "Severely deprived",
    "lowwork": "In a household with very low work intensity",
}
_FIRST_YEAR_OF_2030 = 2021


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
    """It follows the rules that Goedemé and Zardo Trindade published for 2013, and reports what it did in
    each country. It needs DB020, DB030, DB040, DB060 and DB075, in any letter case, on a row per household
    or per person.

    The new variables are text, and stay unique when files of other countries or years are appended.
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
    _print(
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
    _print(session, frame, list(frame), set(range(1, frame.shape[1])))
    if saving:
        write_data(Dataset.of(frame), saving, replace=replace)
        session.say(f"file {saving} saved")


@command(
    "arope",
    "Surveys",
    "Flag the people at risk of poverty or social exclusion.",
    "sysuse silc, clear\narope",
    arguments=optional(VARIABLE),
    options=[
        Option("GENerate", "The new variable; arope by default.", NEW_VARIABLE),
        Option("DEFinition", "2020, the default, or 2030.", INTEGER),
        Option("poor", "1 if at risk of poverty, as HX080.", VARIABLE),
        Option("INCome", "Equivalised income, to be set against 60% of the national median.", VARIABLE),
        Option("Weight", "The weight for that median; the design's by default.", VARIABLE),
        Option("by", "What identifies a country and year; EU-SILC's own variables by default.", VARLIST),
        Option("DEPRived", "1 if severely deprived, as RX060.", VARIABLE),
        Option("items", "The 9 or 13 items of deprivation, each 1 if lacked.", VARLIST),
        Option("lacks", "The number of items lacked.", VARIABLE),
        Option("LOWwork", "1 if the household's work intensity is very low, as RX050.", VARIABLE),
        Option("INTensity", "The household's work intensity, from 0 to 1.", VARIABLE),
        Option("months", "Each person's months worked, and months workable.", VARLIST),
        Option("age", "Age, for intensity() and months().", VARIABLE),
        Option("HOUSEhold", "The household id, for months().", VARLIST),
        Option("student", "1 for students, who are left out of months() up to 24.", VARIABLE),
        Option("retired", "1 for those whom the 2030 definition leaves out as pensioners.", VARIABLE),
        Option("partial", "Take one component that holds as enough, even if another is missing."),
        Option("COMPonents", "Also write NAMEpoor, NAMEdeprived and NAMElowwork.", NAME),
    ],
)
def arope(
    session: Session, cmd: Command, *, generate: str = "arope", components: str = "", **options: Any
) -> None:
    """With no component named, it reads RX070, or the variable given. Otherwise it takes each component from
    its option, or else from HX080, RX060 and RX050. A missing input gives a missing result.

    2020: 4 of 9 items lacked; work intensity under 20%, up to age 59.
    2030: 7 of 13 items lacked; work intensity of at most 20%, up to age 64.
    """
    data = session.data
    names = {"arope": generate} | {part: components + part for part in silc_arope.COMPONENTS if components}
    for name in names.values():
        data.require_new(name)
    ready_made = _add_defaults(session, cmd.arguments, options)
    if "definition" in options and any(name.upper() != "HX080" for name in ready_made):
        _require_year(session, options["definition"])
    if options.get("income") and "weight" not in options and session.declared:
        design, options["weight"] = session.declared_design(), f"{HIDDEN}median weight"
        data = data.assign({options["weight"]: design.weights})
    frame = silc_arope.arope(data, **options)
    meta = {part: Meta(_LABELS[part], {0.0: "No", 1.0: "Yes"}) for part in names}
    session.data = session.data.assign({names[p]: Column(frame[p].to_numpy(), meta[p]) for p in names})
    yes, no, missing = (int(rows.sum()) for rows in (frame.arope == 1, frame.arope == 0, frame.arope.isna()))
    source = f" from {', '.join(ready_made)}" if ready_made else ""
    session.say(f"{generate}{source}: {yes:,} at risk, {no:,} not, {missing:,} missing")
    if decided := int((frame.arope.isna() & (frame == 1).any(axis=1)).sum()):
        session.note(
            f"{decided:,} of the missing are at risk on a known component; the option partial counts them."
        )


def _add_defaults(session: Session, code: str | None, options: dict[str, Any]) -> list[str]:
    """Fill in EU-SILC's own variables, and name those that hold ready-made indicators."""
    data = session.data
    named = {part for part, (_, others) in _READY_MADE.items() if options.keys() & {part, *others.split()}}
    if code or (not named and (code := silc_variable(data, ["RX070"]))):
        options["code"] = code
        return [code]
    found = {part: silc_variable(data, [_READY_MADE[part][0]]) for part in _READY_MADE if part not in named}
    options |= {part: name for part, name in found.items() if name}
    if options.keys() & {"income", "months"}:
        if "by" not in options:
            country = silc_variable(data, ["RB020", "DB020", "HB020", "PB020", "country"])
            options["by"] = [name for name in (_year(data), country) if name]
            session.note(
                f"Computed within {' and '.join(options['by']) or 'the whole file'}; by() changes that."
            )
        options["by"] = [*options["by"], *([session.imputations.variable] if session.imputations else [])]
    return [name for name in found.values() if name]


def _year(data: Dataset) -> str | None:
    return silc_variable(data, ["RB010", "DB010", "HB010", "PB010"])


def _require_year(session: Session, definition: int) -> None:
    """A ready-made indicator has the definition of its own year."""
    year = _year(session.data)
    years = session.data.numeric(year) if year else np.array([np.nan])
    if definition == 2030 and (years < _FIRST_YEAR_OF_2030).any():
        cause = f"the ready-made variables of data before {_FIRST_YEAR_OF_2030} follow the 2020 definition"
        raise ShareError(
            cause, "Give the components: items() or lacks(), and intensity() or months().", "definition"
        )
    session.note(
        "Ready-made variables are taken as they are: the file's codebook says which definition they follow."
    )


def _changes(session: Session, path: Path | None) -> Dataset | None:
    if path is None:
        return None
    changes, notes = read_data(session.reading(path))
    for note in notes:
        session.note(note)
    return changes


def _print(session: Session, frame: pd.DataFrame, headings: list[str], words: set[int]) -> None:
    session.say(table(Grid(headings, 1, frame.to_numpy().tolist(), text_columns=words)))
