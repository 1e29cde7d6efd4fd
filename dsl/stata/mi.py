"""Stata's mi commands. Whatever style is set, imputations are held in its style flong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.imputation.mi import imputations_of, mi_declare, rows_of
from sharestat.dsl.commands.imputation.stored import count_of, original_of
from sharestat.dsl.declarations.argument_kinds import NUMLIST, VARIABLE, VARLIST, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import IMPUTED, PASSIVE, REGULAR, STYLE, on_imputations
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import level_text
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import STATA, marked
from sharestat.engine.design.imputations import members
from sharestat.engine.impute.layouts import restacked
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_SET = "sysuse share_income\nmi set flong\nmi register imputed food rent\n"
EXAMPLE = _SET + "mi impute chained (pmm, knn(5)) food rent = age i.sex, add(5)\n"
_STYLES = choice("Wide", "MLong", "FLong", "FLONGSep")
_ROLES = choice("IMPuted", "PASsive", "REGular")


def _marked(session: Session, key: str, words: Sequence[str]) -> None:
    session.data = replace(
        session.data, characteristics={**session.data.characteristics, key: " ".join(words)}
    )


def registered_names(session: Session) -> list[str]:
    if STYLE not in session.data.characteristics and session.imputations is None:
        raise ShareError("the data are not mi set", "Run `mi set flong` first.")
    return session.data.characteristics.get(IMPUTED, "").split()


@command(
    "mi set|mi convert",
    "Imputation",
    "Stata's way to prepare for imputation.",
    _SET.strip(),
    arguments=_STYLES,
    options=[Option("clear", "Accepted as in Stata.")],
)
@on_imputations
def mi_set(session: Session, _cmd: Command, **_options: bool) -> None:
    """Whichever style is named, imputations are held as in flong: whole copies, numbered by _mi_m."""
    _marked(session, STYLE, ["flong"])


def _parse_registration(text: Text) -> tuple[str, Varlist]:
    role = text.words()[0]
    return _ROLES.parse(role), Varlist.parse(text[len(role) :].strip())


@command(
    "mi REGister",
    "Imputation",
    "Name the variables that mi impute may fill in.",
    _SET.strip(),
    arguments=Kind("imputed|passive|regular varlist", _parse_registration),
)
@on_imputations
def mi_register(session: Session, cmd: Command) -> None:
    """Passive and regular variables need no registering here, since each imputation is a whole copy."""
    role, names = cmd.arguments[0], cmd.arguments[1].expand(session.data)
    _register(session, names, role)


def _register(session: Session, names: Sequence[str], role: str | None) -> None:
    registered_names(session)
    for own, key in (("imputed", IMPUTED), ("passive", PASSIVE), ("regular", REGULAR)):
        others = [name for name in session.data.characteristics.get(key, "").split() if name not in names]
        _marked(session, key, [*others, *names] if own == role else others)


@command("mi UNREGister", "Imputation", "Undo mi register.", _SET + "mi unregister rent", arguments=VARLIST)
@on_imputations
def mi_unregister(session: Session, cmd: Command) -> None:
    _register(session, cmd.arguments, None)


@command("mi update", "Imputation", "Check that the imputations still match.", EXAMPLE + "mi update")
@on_imputations
def mi_update(session: Session, cmd: Command) -> None:
    if stacked := session.imputations:
        mi_declare(session, cmd, imputation=stacked.variable, id=stacked.ids)


@command(
    "mi import flong",
    "Imputation",
    "Stata's way to declare stacked imputations.",
    "sysuse share_income\nhotdeck food\nmi unset\nmi import flong, m(implicat) id(mergeid) clear",
    options=[
        Option("m", "The variable that numbers the imputations; 0 for the original data.", VARIABLE, True),
        Option("id", "The variables that identify a row within an imputation.", VARLIST, required=True),
        Option("IMPuted", "The imputed variables.", VARLIST),
        Option("PASsive", "The variables derived from those.", VARLIST),
        Option("clear", "Accepted as in Stata."),
    ],
)
@on_imputations
def mi_import_flong(
    session: Session, cmd: Command, *, m: str, id: Sequence[str], imputed: Sequence[str] = (), **_options: Any
) -> None:
    """It adds _mi_m and _mi_id. Unlike Stata, it does not need the original data."""
    mi_declare(session, cmd, imputation=m, id=id)
    data = session.data
    session.data = data.assign({"_mi_m": data.numeric(m), "_mi_id": Groups.of(data, id).codes + 1})
    session.imputations = STATA
    _marked(session, STYLE, ["flong"])
    _marked(session, IMPUTED, imputed)


@command(
    "mi import ice",
    "Imputation",
    "Declare imputations that ice made.",
    "sysuse share_income\nhotdeck food, imputation(_mj)\nmi unset\nrename mergeid _mi\nmi import ice",
    options=[
        Option("AUTOmatic", "Accepted as in Stata."),
        Option("IMPuted", "The imputed variables.", VARLIST),
        Option("PASsive", "The variables derived from those.", VARLIST),
        Option("clear", "Accepted as in Stata."),
    ],
)
@on_imputations
def mi_import_ice(session: Session, cmd: Command, **options: Any) -> None:
    mi_import_flong(session, cmd, m="_mj", id=["_mi"], **options)


@command(
    "mi PASsive",
    "Imputation",
    "Run a data step in each imputation, which only a do-file must ask for.",
    EXAMPLE + "mi passive: generate spending = food + rent",
    form="prefix",
)
@on_imputations
def mi_passive(session: Session, cmd: Command) -> list[Result]:
    assert cmd.inner is not None
    registered_names(session)
    return results_of(session, cmd.inner)


def _parse_xeq(text: Text) -> tuple[list[float] | None, list[Command]]:
    numbers, *rest = text.split(":", 1)
    if not rest or not (parts := [part for part in rest[0].split(";") if part]):
        raise text.error("mi xeq needs a command", "Write, for example, mi xeq 1/2: summarize food")
    return NUMLIST.parse(numbers) if numbers else None, [parse_command(part) for part in parts]


@command(
    "mi xeq",
    "Imputation",
    "Run commands on each imputation in turn, without pooling.",
    EXAMPLE + "mi xeq 0 1: mean food",
    arguments=Kind("[numlist]: command [; command ...]", _parse_xeq),
    form="raw",
)
@on_imputations
def mi_xeq(session: Session, cmd: Command) -> list[Result]:
    """Number 0 is the original data. Changes to the data are kept."""
    numbers, commands = cmd.arguments
    if session.imputations is None and numbers in (None, [0]):
        registered_names(session)
        return [result for inner in commands for result in results_of(session, inner)]
    stacked, whole = imputations_of(session), session.data
    every = sorted({*members(whole, stacked), *np.intersect1d(whole.numeric(stacked.variable), [0]).tolist()})
    chosen = {number: rows_of(session, [number]) for number in (every if numbers is None else numbers)}
    parts, changed = {}, False
    try:
        for number, rows in chosen.items():
            session.say(f"-> {stacked.variable} = {level_text(number)}")
            session.data = before = marked(whole.take(rows), None)
            for result in (result for inner in commands for result in results_of(session, inner)):
                session.emit(replace(result, within={**result.within, stacked.variable: number}))
            parts[number], changed = session.data, changed or session.data is not before
    finally:
        session.data, session.imputations = whole, stacked
    if changed:
        session.data = restacked(
            [parts[n] if n in parts else whole.take(rows_of(session, [n])) for n in every]
        )
        session.imputations = stacked
    return []


def _delegating(name: str) -> Kind:
    """The arguments of ``mi NAME``, parsed as the command NAME."""

    def parse(text: Text) -> Command:
        return parse_command(Text.join([text[:0].standing_for(f"{name} "), text]))

    return optional(Kind("...", parse))


def _delegated(session: Session, cmd: Command) -> list[Result]:
    return results_of(session, cmd.arguments or parse_command(cmd.text[2:].strip()))


@command(
    "mi svyset",
    "Imputation",
    "The same as svyset.",
    _SET + "mi svyset psu [pweight=dw], strata(stratum)",
    arguments=_delegating("svyset"),
    form="raw",
)
@on_imputations
def mi_svyset(session: Session, cmd: Command) -> list[Result]:
    return _delegated(session, cmd)


@command(
    "mi test",
    "Imputation",
    "The same as test, which pools.",
    EXAMPLE + "mi estimate: regress food age rent\nmi test age rent",
    arguments=_delegating("test"),
    form="raw",
)
@on_imputations
def mi_test(session: Session, cmd: Command) -> list[Result]:
    return _delegated(session, cmd)


@command(
    "mi misstable",
    "Imputation",
    "misstable, on the original data.",
    _SET + "mi misstable summarize food rent",
    arguments=_delegating("misstable"),
    form="raw",
)
@on_imputations
def mi_misstable(session: Session, cmd: Command) -> list[Result]:
    stacked, whole = session.imputations, session.data
    try:
        if stacked:
            session.data, session.imputations = whole.take(rows_of(session, [0])), None
        return _delegated(session, cmd)
    finally:
        session.data, session.imputations = whole, stacked


_EXTRA = "preserve\nmi extract 0\nkeep mergeid age\nrename age years\nsave extra, replace\nrestore\n"


def _joined(session: Session, inner: Command) -> list[Result]:
    """Run a join within each imputation, and store the sizes before and after it."""
    registered, before = registered_names(session), session.data
    results = results_of(session, inner)
    _marked(session, IMPUTED, registered)
    session.returned = {"newvars": " ".join(name for name in session.data.names if name not in before)}
    for side, data in (("master", before), ("result", session.data)):
        session.returned |= {f"N_{side}": len(original_of(data)), f"M_{side}": count_of(data)}
    return results


@command(
    "mi merge",
    "Imputation",
    "merge, within each imputation.",
    EXAMPLE + _EXTRA + "mi merge 1:1 mergeid using extra",
    arguments=_delegating("merge"),
    form="raw",
)
@on_imputations
def mi_merge(session: Session, cmd: Command) -> list[Result]:
    """As in Stata, only generate() makes a variable for the result, and a file with fewer imputations fills
    the others with its original data."""
    inner = cmd.arguments or parse_command(cmd.text[2:].strip())
    if "generate" not in inner.keywords:
        silent = next(option for option in inner.declaration.options if option.keyword == "nogenerate")
        inner = replace(inner, options={**inner.options, silent: True})
    return _joined(session, inner)


@command(
    "mi append",
    "Imputation",
    "append, within each imputation.",
    EXAMPLE + _EXTRA + "mi append using extra",
    arguments=_delegating("append"),
    form="raw",
)
@on_imputations
def mi_append(session: Session, cmd: Command) -> list[Result]:
    return _joined(session, cmd.arguments or parse_command(cmd.text[2:].strip()))


@command(
    "mi rename",
    "Imputation",
    "The same as rename.",
    EXAMPLE + "mi rename food meals",
    arguments=_delegating("rename"),
    form="raw",
)
@on_imputations
def mi_rename(session: Session, cmd: Command) -> list[Result]:
    before, results = session.data.names, _delegated(session, cmd)
    new = dict(zip(before, session.data.names, strict=True))
    for key in (IMPUTED, PASSIVE, REGULAR):
        _marked(
            session, key, [new.get(name, name) for name in session.data.characteristics.get(key, "").split()]
        )
    return results
