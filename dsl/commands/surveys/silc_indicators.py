"""EU-SILC's indicators for each person: AROPE, its ingredients, and persistent poverty."""

from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.surveys.silc import print_frame
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NAME,
    NEW_VARIABLE,
    VARIABLE,
    VARLIST,
    WORDS,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.data.missing import is_not_applicable
from sharestat.engine.surveys.silc import arope as silc_arope
from sharestat.engine.surveys.silc.derived import LABELS, silc_derive
from sharestat.engine.surveys.silc.persistence import persistent_poverty
from sharestat.engine.surveys.silc.variables import ages, silc_variable, survey_variables, variable_for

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


_NO_YES: dict[Level, str] = {0.0: "No", 1.0: "Yes"}
_DEFINITION = Option(
    "DEFinition", "2020 or 2030; by default that of each row's year, 2030 from 2021 on.", INTEGER
)


@command(
    "arope",
    "Surveys",
    "Flag the people at risk of poverty or social exclusion.",
    "sysuse silc, clear\narope",
    arguments=optional(VARIABLE),
    options=[
        Option("GENerate", "The new variable; arope by default.", NEW_VARIABLE),
        _DEFINITION,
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
        Option("age", "Age, which says whom work intensity covers; RX020 by default.", VARIABLE),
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

    The component lowwork is .n for those whom it does not cover, so that its mean is Eurostat's rate.
    """
    data = session.data
    names = {"arope": generate} | {part: components + part for part in silc_arope.COMPONENTS if components}
    for name in names.values():
        data.require_new(name)
    ready_made = _add_defaults(session, cmd.arguments, options)
    as_released = any(name.upper() != "HX080" for name in ready_made)
    if "definition" in options and as_released:
        _require_year(session, options["definition"])
    if options.get("income") and "weight" not in options and session.declared:
        design, options["weight"] = session.declared_design(), f"{HIDDEN}median weight"
        data = data.assign({options["weight"]: design.weights})
    frame = silc_arope.arope(data, **options)
    labels = {part: _NO_YES | ({".n": "Not applicable"} if part == "lowwork" else {}) for part in names}
    made = {names[part]: Column(frame[part].to_numpy(), Meta(_LABELS[part], labels[part])) for part in names}
    session.data = session.data.assign(made)
    yes, no, missing = (int(rows.sum()) for rows in (frame.arope == 1, frame.arope == 0, frame.arope.isna()))
    source = f" from {', '.join(ready_made)}" if ready_made else ""
    dated = variable_for(data, "year") or "definition" in options or not as_released
    definition = f", {_definitions(frame)}" if dated else ""
    session.say(f"{generate}{source}{definition}: {yes:,} at risk, {no:,} not, {missing:,} missing")
    if decided := int((frame.arope.isna() & (frame == 1).any(axis=1)).sum()):
        session.note(
            f"{decided:,} of the missing are at risk on a known component; the option partial counts them."
        )
    if len(frame.attrs["definitions"]) > 1:
        session.note("The definition changes in 2021, so rates before and from then on are not comparable.")
    if "lacks" in options and "definition" not in options and frame.attrs["definitions"] != (2020,):
        session.note(f"From 2021, {options['lacks']} counts 13 items. For 9, add definition(2020).")
    ageless = "age" not in options and np.isnan(ages(data)).all()
    if components and ageless and not is_not_applicable(frame.lowwork.to_numpy()).any():
        session.note(f"{names['lowwork']} covers all ages, unlike Eurostat's rate. age() limits it.")


def _definitions(frame: pd.DataFrame) -> str:
    return f"definition {' and '.join(map(str, frame.attrs['definitions']))}"


def _add_defaults(session: Session, code: str | None, options: dict[str, Any]) -> list[str]:
    """Fill in EU-SILC's own variables, and name those that hold ready-made indicators."""
    data = session.data
    named = {part for part, (_, others) in _READY_MADE.items() if options.keys() & {part, *others.split()}}
    if code or (not named and (code := silc_variable(data, ["RX070"]))):
        options["code"] = code
        if "lowwork" not in options and (covered := silc_variable(data, ["RX050"])):
            options["lowwork"] = covered
        return [code]
    found = {part: silc_variable(data, [_READY_MADE[part][0]]) for part in _READY_MADE if part not in named}
    options |= {part: name for part, name in found.items() if name}
    if options.keys() & {"income", "months"}:
        if "by" not in options:
            options["by"] = survey_variables(data)
            session.note(
                f"Computed within {' and '.join(options['by']) or 'the whole file'}; by() changes that."
            )
        options["by"] = [*options["by"], *([session.imputations.variable] if session.imputations else [])]
    return [name for name in found.values() if name]


def _require_year(session: Session, definition: int) -> None:
    """A ready-made indicator has the definition of its own year."""
    year = variable_for(session.data, "year")
    years = session.data.numeric(year) if year else np.array([np.nan])
    if definition == 2030 and (years < silc_arope.FIRST_YEAR_OF_2030).any():
        cause = "the ready-made variables of data up to 2020 follow the 2020 definition"
        raise ShareError(
            cause, "Give the components: items() or lacks(), and intensity() or months().", "definition"
        )
    session.note(
        "Ready-made variables are taken as they are: the file's codebook says which definition they follow."
    )


@command(
    "silcderive",
    "Surveys",
    "Make equivalised income, deprivation and work intensity from EU-SILC's raw items.",
    "silcuse using sysuse:silc_udb, clear\nsilcderive",
    arguments=optional(WORDS),
    options=[Option("PREfix", "Put this before the new variables' names.", NAME), _DEFINITION],
)
def silcderive(session: Session, cmd: Command, *, prefix: str = "", **options: Any) -> None:
    """Name some of the parts, or get all: income makes eqsize and eqincome, deprivation makes lacks and
    deprived, and work makes worked, workable and intensity. The data need a row for every household member.

    Where the files have Eurostat's own HX050, HX090, RX060 and RX040, a table says how often ours are equal.
    """
    stacked = [session.imputations.variable] if session.imputations else []
    derived = silc_derive(session.data, cmd.arguments or (), within=stacked, **options)
    for name in derived.variables:
        session.data.require_new(prefix + name)
    made = {
        prefix + name: Column(values.to_numpy(), Meta(LABELS[name], _NO_YES if name == "deprived" else {}))
        for name, values in derived.variables.items()
    }
    session.data = session.data.assign(made)
    report = derived.report
    equal = (report["equal"] / report.compared.where(report.compared > 0)).map(
        "{:.1%}".format, na_action="ignore"
    )
    shown = [prefix + report.variable, report.missing.map("{:,}".format), report.released, equal.fillna("")]
    print_frame(session, pd.concat(shown, axis=1), ["", "Missing", "Eurostat's", "Equal"], {2})
    session.say(f"{counted(len(made), 'variable')} created by the {_definitions(derived.variables)}")
    for note in derived.notes:
        session.note(note)


@command(
    "persistent",
    "Surveys",
    "Flag the people who are poor now, and were in two of the three years before.",
    "silcuse using sysuse:silc_panel, clear\ngenerate poor = HX090 < 15000\npersistent poor",
    arguments=VARIABLE,
    options=[
        Option("GENerate", "The new variable; persistent by default.", NEW_VARIABLE),
        Option("id", "What identifies a person; EU-SILC's country and RB030 by default.", VARLIST),
        Option("year", "The year; RB010 by default.", VARIABLE),
        Option("span", "The number of years, the present one included; 4 by default.", INTEGER),
        Option("times", "In how many of the earlier years; 2 by default.", INTEGER),
    ],
)
def persistent(session: Session, cmd: Command, *, generate: str = "persistent", **options: Any) -> None:
    """The variable is 1 for the poor, on a row for each person and year. The result is missing unless the
    status is known in all the years. Estimate its mean with the longitudinal weight RB064.
    """
    session.data.require_new(generate)
    stacked = [session.imputations.variable] if session.imputations else []
    values = persistent_poverty(session.data, cmd.arguments, within=stacked, **options).to_numpy()
    session.data = session.data.assign({generate: Column(values, Meta("Persistently poor", _NO_YES))})
    yes, no, unknown = (int(rows.sum()) for rows in (values == 1, values == 0, np.isnan(values)))
    session.say(f"{generate}: {yes:,} persistently poor, {no:,} not, {unknown:,} rows without all the years")
