"""Working with stacked imputations: declaring, describing, pooling, extracting and exporting them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.imputation.common import Chains, whole_design
from sharestat.dsl.commands.imputation.stored import description_values, pooled_values
from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    INTEGER,
    NUMBER,
    NUMLIST,
    VARIABLE,
    VARLIST,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import (
    IMPUTED,
    STYLE,
    keeping_apart,
    note_coded,
    on_imputations,
    stored,
    without_marks,
)
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.design.imputations import matched_rows, members, numbering_notes, varying
from sharestat.engine.design.plan import Imputations
from sharestat.engine.impute.convergence import Traces, gelman_rubin, trace_table
from sharestat.engine.impute.declaration import declare_imputations, require_calibrated_apart
from sharestat.engine.impute.layouts import share_layout
from sharestat.engine.io.files import with_suffix, write_data
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.result.pooling import pool_results
from sharestat.engine.result.result import Result

_SETUP = "sysuse share_income\nimpute (pmm) food rent = age i.sex\n"
_EXPONENTIATED = ("or", "irr", "rrr", "eform")


def imputations_of(session: Session) -> Imputations:
    if session.imputations is None:
        remedy = "Make some with `impute` or `hotdeck`, or declare stacked ones with `mi declare`."
        raise ShareError("the data hold no imputations", remedy)
    return session.imputations


def rows_of(session: Session, numbers: Sequence[float]) -> np.ndarray:
    """The rows of some imputations, each of which must exist."""
    name = imputations_of(session).variable
    values = session.data.numeric(name)
    if len(absent := np.setdiff1d(numbers, values)):
        known = listing(map(level_text, np.unique(values)))
        raise ShareError(f"there is no imputation {level_text(absent[0])}", f"{name} has the values {known}.")
    return np.isin(values, numbers)


@command(
    "mi declare",
    "Imputation",
    "Declare stacked imputations, so that estimates pool them.",
    _SETUP + "mi declare, imputation(implicat) id(mergeid)",
    options=[
        Option("IMPutation", "The variable that numbers the imputations.", VARIABLE, required=True),
        Option("id", "The variables that identify a row within an imputation.", VARLIST, required=True),
    ],
)
@on_imputations
def mi_declare(session: Session, _cmd: Command, *, imputation: str, id: Sequence[str]) -> None:
    """Every imputation must hold the same ids. Rows numbered 0 are the original data, and are never pooled.

    From here on, estimates and tests follow Rubin's rules, and data steps work within each imputation.
    """
    design = declare_imputations(whole_design(session), imputation=imputation, id=id)
    session.imputations = design.plan.imputations
    session.say(_headline(session))
    for note in numbering_notes(session.data, imputations_of(session)):
        session.note(note)
    note_coded(session)


def _headline(session: Session) -> str:
    stacked = imputations_of(session)
    sizes = [len(rows) for rows in members(session.data, stacked).values()]
    rows = counted(max(sizes, default=0), "row")
    original = ", and the original data" * (sum(sizes) < len(session.data))
    return wrapped(
        f"{counted(len(sizes), 'imputation')} of {'up to ' * (len(set(sizes)) > 1)}{rows}{original}; "
        f"numbered by {stacked.variable}, matched by {' '.join(stacked.ids)}"
    )


@command(
    "mi Describe|mi Query|mi VARYing",
    "Imputation",
    "List the variables that differ between imputations.",
    _SETUP + "mi describe",
    arguments=optional(VARLIST),
    options=[Option("Detail", "The same.")],
)
@on_imputations
def mi_describe(session: Session, cmd: Command, **_options: bool) -> None:
    data = session.data
    session.returned = description_values(data)
    if session.imputations is None:
        registered = data.characteristics.get(IMPUTED, "").split()
        gaps = [f"{name} ({data[name].missing.sum():,} missing)" for name in registered if name in data]
        session.say("No imputations." if STYLE in data.characteristics else "No imputations are declared.")
        if gaps:
            session.say(wrapped(", ".join(gaps), "To impute: "))
        return
    session.say(_headline(session))
    rows = matched_rows(data, session.imputations)
    names = [name for name in cmd.arguments or data.names if name != session.imputations.variable]
    differing = [f"{name} ({count:,})" for name in names if (count := varying(data, name, rows))]
    session.say(wrapped(", ".join(differing) or "none", "Differing (rows): "))


@command(
    "mi ESTimate",
    "Imputation",
    "Pool an estimate over the imputations, as happens without it too.",
    _SETUP + "mi estimate, dftable: mean food",
    options=[
        Option("Imputations", "Use only these imputations.", NUMLIST),
        Option("NImputations", "Use only the first so many.", INTEGER),
        Option("Level", "The confidence level in percent.", NUMBER, setting="level"),
        Option("eform|or|irr|RRr", "Exponentiate the coefficients."),
        Option("DFTABle|VARTABle", "Show each row's degrees of freedom."),
        Option("post", "Keep the estimates for later commands, as is always done."),
        Option("ESAMPVARYok|cmdok|vceok", "Allow what is always allowed; a varying sample gets a note."),
        Option("NOSMALL", "Show Rubin's large-sample degrees of freedom, not Barnard and Rubin's."),
        Option("dots|NOIsily|NOUPdate|NOLEGend", "Changes nothing here."),
    ],
    form="prefix",
)
@on_imputations
def mi_estimate(session: Session, cmd: Command, **options: Any) -> list[Result]:
    """The command may have svy: before it. After `svyset`, it needs that to use the design."""
    assert cmd.inner is not None
    numbers, whole = list(members(session.data, imputations_of(session))), session.data
    if not cmd.innermost.declaration.estimation:
        name = cmd.innermost.declaration.name
        raise ShareError(f"{name} gives no estimates to pool", "`mi xeq:` runs it on each imputation.", name)
    if "nimputations" in options:
        if "imputations" in options or not 1 <= options["nimputations"] <= len(numbers):
            remedy = f"Give 1 to {len(numbers)}, and no imputations()."
            raise ShareError("nimputations() cannot be met", remedy, "nimputations")
        options["imputations"] = numbers[: options["nimputations"]]
    if session.declared and session.declared.plan.adjustments:
        stacked = imputations_of(session)
        require_calibrated_apart(whole_design(session), stacked, matched_rows(whole, stacked))
    inner = _with_option(cmd.inner, ("level",), options["level"]) if "level" in options else cmd.inner
    inner = _with_option(inner, _EXPONENTIATED, True) if "eform" in options else inner
    if "imputations" in options:
        session.data = whole.take(rows_of(session, options["imputations"]))
    try:
        results = results_of(session, inner)
    finally:
        session.data = whole if "imputations" in options else session.data
    if "nosmall" in options:
        results = [_large_sample(result) for result in results]
    if results and session.estimates and len(results[-1].imputations) > 1:
        session.estimated |= pooled_values(results[-1], cmd.innermost.declaration.name)
    if "dftable" not in options:
        return results
    return [
        r.shown(show=(*(name for name in r.layout.show if name not in ("n", "t")), "df")) for r in results
    ]


def _large_sample(result: Result) -> Result:
    """The table with Rubin's degrees of freedom, which R's check does not repeat."""
    if len(result.imputations) < 2:
        return result
    large = pool_results(result.imputations, stata=True, small=False)
    values = {name: large.values.get(name, own) for name, own in result.values.items()}
    note = "Degrees of freedom are Rubin's large-sample ones. Later tests use the small-sample ones."
    return replace(result, values=values, stats=large.stats, call=None).noting(note)


@command(
    "mi across",
    "Imputation",
    "Run a command on the stacked rows, across the imputations.",
    _SETUP + "mi across: egen mean_food = mean(food), by(mergeid)",
    form="prefix",
)
def mi_across(session: Session, cmd: Command) -> list[Result]:
    """It gives, for example, each person's mean or range over the imputations. The data stay declared if
    they still hold the imputations afterwards. Estimates are refused, as they would count each person
    several times."""
    assert cmd.inner is not None
    with keeping_apart(session):
        stacked, whole = imputations_of(session), session.data
    if cmd.innermost.declaration.estimation:
        name = cmd.innermost.declaration.name
        cause = f"{name} would take the imputations for one large sample"
        raise ShareError(cause, "Leave out `mi across:` to pool them.", name)
    session.imputations = None
    try:
        results = results_of(session, cmd.inner)
    except BaseException:
        session.data = whole
        raise
    data = session.data
    if all(name in data for name in (stacked.variable, *stacked.ids)) and len(members(data, stacked)) > 1:
        session.imputations = stacked
    else:
        session.note("The rows are no longer stacked imputations, so estimates are not pooled.")
    return results


def _with_option(cmd: Command, names: Sequence[str], value: Any) -> Command:
    """The command after all prefixes, with the first of some options that it knows."""
    if cmd.inner:
        return replace(cmd, inner=_with_option(cmd.inner, names, value))
    known = [option for name in names for option in cmd.declaration.options if option.matches(name)]
    if not known and cmd.declaration.name == "logistic":
        return cmd
    if not known:
        raise ShareError(f"{cmd.declaration.name} has no option {names[-1]}", "Leave it out.", "estimate")
    return replace(cmd, options={**cmd.options, known[0]: value})


@command(
    "mi extract",
    "Imputation",
    "Keep one imputation as ordinary data.",
    _SETUP + "mi extract 1",
    arguments=INTEGER,
    options=[Option("clear", "Accepted as in Stata.")],
)
@on_imputations
def mi_extract(session: Session, cmd: Command, **_options: bool) -> None:
    """Number 0 is the original data, if they are there. Standard errors from one imputation are too small."""
    if session.imputations is None and cmd.arguments == 0 and STYLE in session.data.characteristics:
        session.data = without_marks(session.data)
        return
    data = session.data.take(rows_of(session, [cmd.arguments]))
    gone = {imputations_of(session).variable, "_mi_id", "_mi_miss"}
    session.data, session.imputations = without_marks(data.drop(gone & {*data.names})), None
    session.say(f"({counted(len(data), 'row')} kept)")


@command(
    "mi unset",
    "Imputation",
    "Forget the declaration, and treat the stacked rows as ordinary data.",
    _SETUP + "mi unset",
    options=[Option("asis", "Accepted as in Stata; the rows always stay as they are.")],
)
@on_imputations
def mi_unset(session: Session, _cmd: Command, **_options: bool) -> None:
    if session.imputations:
        session.note(f"The rows stay stacked by {session.imputations.variable}, and now count as one sample.")
    session.data, session.imputations = without_marks(session.data), None


@command(
    "mi export share",
    "Imputation",
    "Save the imputations in the layout of SHARE's releases.",
    _SETUP + "mi export share imputations.dta, replace",
    arguments=FILE,
    options=[Option("replace", "Overwrite an existing file.")],
)
@on_imputations
def mi_export_share(session: Session, cmd: Command, *, replace: bool = False) -> None:
    """Rows are sorted by id and implicat, and inapplicable values of flagged variables are -99."""
    path: Path = with_suffix(cmd.arguments)
    data = share_layout(without_marks(session.data), imputations_of(session))
    for note in write_data(stored(data), path, replace=replace):
        session.note(note)
    session.say(f"file {path} saved")


def traces_of(session: Session) -> Traces:
    """The traces of the last `impute`."""
    if (traces := session.state(Chains).traces) is None:
        raise ShareError("there are no chains to look at", "Run `impute` first; a hot deck has none.")
    return traces


@command(
    "mi CONVergence",
    "Imputation",
    "The Gelman-Rubin criterion of the last impute.",
    _SETUP + "mi convergence",
    options=[Option("limit", "Warn above this value; 1.2 by default.", NUMBER)],
)
@on_imputations
def mi_convergence(session: Session, _cmd: Command, *, limit: float = 1.2) -> Result:
    """It is taken on the mean, median and 90th percentile of each variable's imputed values, in each group.
    Values near 1 mean that the chains have mixed."""
    return gelman_rubin(traces_of(session), limit=limit)


@command(
    "mi TRACEs",
    "Imputation",
    "The imputed values' mean, median and 90th percentile in each round.",
    _SETUP + "mi traces food",
    arguments=optional(VARLIST),
)
@on_imputations
def mi_traces(session: Session, cmd: Command) -> Result:
    """They are of the last `impute`. R cannot draw the same numbers, so `validate` leaves them unchecked."""
    table = trace_table(traces_of(session))
    for name in cmd.arguments or ():
        if name not in table.terms:
            raise ShareError(f"the last impute drew no values of {name}", "Name one that it imputed.", name)
    return (
        table.take(np.flatnonzero(np.isin(table.terms, cmd.arguments)).tolist()) if cmd.arguments else table
    )
