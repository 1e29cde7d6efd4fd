"""Calibration, and declaring one that was done elsewhere."""

from typing import Any

from sharestat.dsl.commands.files.use_and_save import DECIMAL, ENCODING, SHEET
from sharestat.dsl.declarations.argument_kinds import (
    FILES,
    INTEGER,
    NEW_VARIABLE,
    NUMLIST,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import warn_if_stacked
from sharestat.dsl.syntax.lists import Varlist, numlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.weights.calibration import calibrate as engine
from sharestat.engine.weights.calibration.declared import declare_calibration
from sharestat.engine.weights.calibration.terms import CONSTANT, words_of
from sharestat.engine.weights.report import weighting_report
from sharestat.engine.weights.weighting_step import steps_of


def _parse_terms(text: Text) -> Text:
    try:
        words_of(text.value)
    except ShareError as error:
        raise text.locate(error) from None
    return text


def _resolve_terms(text: Text, session: Session) -> list[str]:
    """The items as typed. Names that stand alone are spelled out, and may be a varlist."""
    resolved = []
    for word in words_of(text.value):
        plain = word != CONSTANT and not set(word) & set(".#(")
        resolved += Varlist.parse(text.find(word)).expand(session.data) if plain else [word]
    return resolved


MATCH = Option(
    "match",
    "Whether the margins' levels are codes or value labels, where both fit.",
    choice("codes", "labels"),
)
READING = [DECIMAL, ENCODING, SHEET, MATCH]
"""How to read files of margins."""
TERMS = Kind("terms", _parse_terms, _resolve_terms)
GENERATE = Option("Generate", "The new weight.", NEW_VARIABLE, required=True)
FLAG = Option("flag", "A new variable that is 1 where the weight is missing.", NEW_VARIABLE)
BY = Option("by", "Work within each group of these variables.", VARLIST)
HOUSEHOLD = Option(
    "HOUSEhold", "One weight per household, whose values are sums over its eligible members.", VARIABLE
)


def weighting_design(session: Session, cmd: Command) -> Design:
    """The declared design, with the command's rows as its domain. With none, every row starts from 1."""
    if session.declared is None:
        session.note("No design is declared, so every row starts from a weight of 1.")
    design = session.declared_design() if session.declared else session.bind(Plan())
    rows = session.rows(cmd, session.groups(cmd)) if cmd.condition or cmd.range else None
    warn_if_stacked(session, rows)
    return design.where(rows)


def adopted(session: Session, design: Design) -> Result:
    """Go on with the design that a weighting step returned, and report the step."""
    session.adopt(design)
    return weighting_report(design)


@command(
    "calibrate",
    "Weights",
    "Calibrate the weights to population margins.",
    "recode age (50/59=50) (60/69=60) (70/79=70) (80/max=80) (else=.), generate(agegrp)\n"
    "calibrate sex#agegrp nuts1 if age >= 50 using sysuse:share_margins, by(country) generate(cciw)",
    arguments=TERMS,
    clauses="if in",
    using=FILES,
    options=[
        GENERATE,
        BY,
        HOUSEHOLD,
        Option("ALLmembers", "Give a household's weight to its ineligible members too."),
        FLAG,
        Option(
            "METHod",
            "The distance; logit by default.",
            choice("logit", "LINear", "TRUNCated", "RAKing", "HELLinger", "ENTropy"),
        ),
        Option(
            "BOUNDs",
            "Bounds on the ratio of new to old weight; for logit and truncated, grid by default.",
            Kind("L U|grid", lambda text: "grid" if text.value == "grid" else numlist(text)),
        ),
        Option("LOWer", "The lower bounds of a grid of your own.", NUMLIST),
        Option("UPper", "The upper bounds of a grid of your own.", NUMLIST),
        Option("scale", "First scale the weights to the population size, as bounds(grid) does."),
        Option(
            "LIMits", "The minimum and maximum weight; a full stop for no limit.", Kind("min max", numlist)
        ),
        Option("merge", "Join levels with fewer respondents than this to their neighbours.", INTEGER),
        Option("partial", "Leave a term out in the groups that have no margins for it."),
        Option("reconcile", "Scale each term's margins to the grand total of the first term."),
        *READING,
    ],
)
def calibrate(session: Session, cmd: Command, *, allmembers: bool = False, **options: Any) -> Result:
    """A term is a categorical variable, a crossing a#b, a numeric total c.x or a#c.x, or _cons for the
    population size. The margins have a column per variable and a column total; a row belongs to the term
    whose columns it fills, and a numeric total names its variable in a column called of.

    Rows outside `if`, or without a starting weight or a calibration variable, stay in the data with a missing
    weight. The design then uses the new weight, and standard errors account for the calibration. A second
    calibrate starts from that weight; run csplan again to start from the design weight.
    """
    files = [session.reading(path) for path in cmd.using]
    design = weighting_design(session, cmd)
    options["reading"] = {
        option.name: options.pop(option.name, None) for option in READING if option is not MATCH
    }
    return adopted(session, engine.calibrate(design, cmd.arguments, files, all_members=allmembers, **options))


@command(
    "csplan calibrated",
    "Weights",
    "Declare what a weight was calibrated to elsewhere.",
    "sysuse share_release, clear\n"
    "csplan, weight(dw) strata(stratum) cluster(psu)\n"
    "csplan calibrated sex#agegrp nuts1, weight(cciw) by(country)",
    arguments=TERMS,
    clauses="if in",
    options=[
        Option("Weight", "The calibrated weight, if the design has the one it started from.", VARIABLE),
        BY,
        HOUSEHOLD,
    ],
)
def csplan_calibrated(session: Session, cmd: Command, **options: Any) -> None:
    """No weight changes, and no margins are needed: standard errors take the weighted totals of the terms
    as known. They are those of calibrate if csplan names the design weight and weight() the calibrated one.
    If csplan names the calibrated weight itself, they are a close approximation.
    """
    session.declared_design()
    design = declare_calibration(weighting_design(session, cmd), cmd.arguments, **options)
    session.adopt(design)
    session.say(wrapped(design.plan.describe(), "Design: "))
    for note in steps_of(design.plan)[-1].notes:
        session.note(note)
