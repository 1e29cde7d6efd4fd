"""The design file, outcome rates and the sign-off form."""

import re
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.sampling.common import BY, TOPIC, Fieldwork, condition
from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    NUMBER,
    NUMLIST,
    STRING,
    VARIABLE,
    VARLIST,
    WORDS,
    Kind,
    choice,
    number,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table
from sharestat.engine.result.result import Result
from sharestat.engine.sampling import outcomes as rates
from sharestat.engine.sampling.sddf import LAYOUTS
from sharestat.engine.sampling.sddf import sddf as design_file
from sharestat.engine.sampling.sddf_rules import check_sddf
from sharestat.engine.sampling.signoff import signoff as sign_off

_REPLACE = Option("replace", "Overwrite an existing file.")
_CODES = Kind("codes", lambda text: (NUMLIST if re.match(r"[-+.\d]", text.value) else WORDS).parse(text))
_CLASSES = {
    "INTerview|complete": "complete interviews",
    "partial": "partial interviews",
    "REFusal": "refusals",
    "NONContact": "eligible units that were not contacted",
    "other": "other eligible units that were contacted but not interviewed",
    "unknown": "units of unknown eligibility",
    "INELigible": "ineligible units",
}


def _file(cmd: Command, required: bool = True) -> Path:
    if (cmd.arguments and cmd.using) or (required and not (cmd.arguments or cmd.using)):
        raise ShareError(
            f"{cmd.declaration.name} needs one file", f"Write: {cmd.declaration.name} using FILE"
        )
    return cmd.arguments or cmd.using


@command(
    "sddf|sddf save",
    TOPIC,
    "Write the ESS's sample design data file of a drawn sample.",
    "sysuse frame, clear\ndraw, n(50) strata(region)\nsddf using sddf.dta, id(pid) replace",
    arguments=optional(FILE),
    using=optional(FILE),
    options=[
        Option("layout", "round2, as deposited (the default), or round8, as published.", choice(*LAYOUTS)),
        Option("id", "The variable that becomes IDNO.", VARIABLE),
        Option("country", "The code for CNTRY.", STRING),
        Option("outcome", "The variable that becomes OUTCOME; PSU is then never blank.", VARIABLE),
        Option("keep", "Auxiliary variables to add.", VARLIST),
        _REPLACE,
    ],
)
def sddf(session: Session, cmd: Command, *, replace: bool = False, **options: Any) -> None:
    """The file has a record for each selected row, in any format that `save` writes. The data stay as they
    are. Anything that `sddf check` would find in the file is noted.
    """
    condition(session, cmd)
    path = _file(cmd)
    file, notes = design_file(session.data, **options)
    notes += [*check_sddf(file).notes, *write_data(file, path, replace=replace)]
    session.say(f"file {path} saved: {counted(len(file), 'record')}")
    for note in notes:
        session.note(note)


@command(
    "sddf check",
    TOPIC,
    "Check a sample design data file against the ESS's rules.",
    "sysuse ess, clear\nsddf check",
    arguments=optional(FILE),
    using=optional(FILE),
    options=[
        Option("by", "Variables within which ids are nested, besides the country.", WORDS),
        Option("all", "List every offending id, not only the first few."),
        Option("strict", "Stop with an error if a rule is broken."),
    ],
)
def sddf_check(
    session: Session, cmd: Command, *, all: bool = False, strict: bool = False, **options: Any
) -> Result:
    """Checks a file, or else the data in memory, in either layout and any letter case."""
    condition(session, cmd)
    path = _file(cmd, required=False)
    data, notes = read_data(session.reading(path)) if path else (session.data, [])
    result = check_sddf(data, **options)
    if strict and result.notes:
        raise ShareError(" ".join(result.notes).removesuffix("."), "Correct the file, or leave out strict.")
    if all:
        found = zip(result.values["rule"], result.values["ids"], strict=True)
        result = changed(result, notes=tuple(f"{rule}: {ids}." for rule, ids in found if ids))
    return result.noting(*notes)


@command(
    "outcomes",
    TOPIC,
    "Response, contact, cooperation and ineligibility rates.",
    "sysuse ess_contacts, clear\noutcomes foutcod, by(cntry)",
    arguments=VARIABLE,
    clauses="if in",
    options=[
        *(Option(spelling, f"The codes of {units}.", _CODES) for spelling, units in _CLASSES.items()),
        Option(
            "scheme",
            "Standard codes, which the lists amend; ess if there is no list.",
            choice(*rates.SCHEMES),
        ),
        Option(
            "ELIGibility",
            "The share of the unknown who are eligible: 1 by default, or estimated from the known.",
            Kind("#|estimate", lambda text: "estimate" if text.value == "estimate" else number(text)),
        ),
        Option("Weight", "Weight the rates, as by the design weight.", VARIABLE),
        Option("percent", "Give percentages."),
        BY,
    ],
)
def outcomes(session: Session, cmd: Command, **options: Any) -> Result:
    """The data have a row for each issued unit, with its final outcome. A code of no class is refused."""
    codes = {name: options.pop(name) for name in rates.CLASSES if name in options}
    result = rates.outcomes(
        session.data, cmd.arguments, codes=codes, where=condition(session, cmd), **options
    )
    session.state(Fieldwork).outcomes = result.detached()
    return result


@command(
    "signoff",
    TOPIC,
    "The ESS's sign-off form, with each requirement marked met or not.",
    "sysuse frame, clear\nsampsize, neff(800) response(0.7)\n"
    "draw, n(1143) strata(region) allocate(proportional)\n"
    "signoff using signoff.html, replace",
    arguments=optional(FILE),
    using=optional(FILE),
    options=[
        Option("POPulation", "The size of the target population; by default that of the frame.", NUMBER),
        Option("country", "The country.", STRING),
        Option("coordinator", "The national coordinator.", STRING),
        Option("institute", "The survey institute.", STRING),
        Option("target", "The target population, if it is not the ESS's.", STRING),
        Option("frame", "The sampling frame and its known faults.", STRING),
        Option("remarks", "Anything else.", STRING),
        _REPLACE,
    ],
)
def signoff(session: Session, cmd: Command, *, replace: bool = False, **options: Any) -> None:
    """Uses the last `sampsize`, the draws behind the data, and any `outcomes` since.

    The file is Markdown or HTML, by its extension. Without one, only the requirements are shown.
    """
    state, path = session.state(Fieldwork), _file(cmd, required=False)
    if state.plan is None:
        raise ShareError("there is no plan to sign off", "Run `sampsize` first.")
    if not path and (replace or options.keys() - {"population"}):
        raise ShareError("these options are for the written form", "Write: signoff using FILE.html")
    form = sign_off(session.data, state.plan, outcomes=state.outcomes, **options)
    if path:
        form.save(path, replace=replace)
    checklist = form.checklist
    grid = Grid(list(checklist.headings), 1, [list(row) for row in checklist.rows], text_columns={1, 2})
    session.say(f"\n{form.title}\n\n{table(grid)}")
    session.returned = {"unmet": float(sum(item.status == "not met" for item in form.requirements))}
    if path:
        session.say(f"file {path} saved")
