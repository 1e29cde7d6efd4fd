"""Drawing a sample, and its probabilities and design."""

import re
from typing import Any

from sharestat.dsl.commands.design.csplan import describe_design
from sharestat.dsl.commands.sampling.common import (
    ALLOCATION,
    ALLOCATION_OPTIONS,
    AMOUNT,
    BY,
    TOPIC,
    Fieldwork,
    condition,
)
from sharestat.dsl.declarations.argument_kinds import (
    NAME,
    NEW_VARIABLE,
    NUMBER,
    NUMLIST,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Declared, Session
from sharestat.engine.base.errors import counted
from sharestat.engine.result.result import Result
from sharestat.engine.sampling import batches, inclusion, stages
from sharestat.engine.sampling.design import drawn_design
from sharestat.engine.sampling.draw import draw as draw_stage
from sharestat.engine.sampling.methods import METHODS
from sharestat.engine.syntax.source import Text

_SYNONYMS = {
    "simple": "srs", "srswor": "srs", "sys": "systematic", "tillé": "tille", "maxent": "maxentropy",
    "cps": "maxentropy", "balanced": "cube", "multihit": "hits",
}  # fmt: skip
_METHOD = choice(*METHODS)
_WEIGHTS = ("dweight", "pweight", "anweight")


def _samples(text: Text) -> list[Any]:
    if "(" not in text.value:
        return [VARLIST.parse(text)]
    if not re.fullmatch(r"(\s*\([^()]*\w[^()]*\))+", text.value):
        raise text.error(
            "each sample needs its own parentheses", "Write, for example, (prob1 prob2) (p2006)."
        )
    return [VARLIST.parse(text[slice(*match.span(1))]) for match in re.finditer(r"\(([^()]*)\)", text.value)]


@command(
    "draw",
    TOPIC,
    "Draw one stage of a sample.",
    "sysuse frame, clear\nset seed 1\n"
    "draw, n(100) method(pps) size(residents) cluster(municipality) sort(region)\ndraw, n(12)",
    clauses="if in",
    options=[
        Option("n", "The units to draw from each stratum, or in all with allocate().", AMOUNT),
        Option("rate", "The fraction of each stratum to draw.", AMOUNT),
        Option(
            "Method",
            "By default srs; pps with size(), systematic with sort(), cube with balance().",
            Kind(_METHOD.usage, lambda text: _SYNONYMS.get(text.value) or _METHOD.parse(text)),
        ),
        Option("size", "The measure of size. If it varies within a cluster, it is summed.", VARIABLE),
        Option("STRata", "Draw separately in each group of these variables.", VARLIST),
        Option("CLuster", "Draw whole groups of rows.", VARLIST),
        Option("sort", "The order of the list, which stratifies a systematic draw implicitly.", VARLIST),
        Option("ALLOCate", "Spread n() over the strata.", ALLOCATION),
        *ALLOCATION_OPTIONS,
        Option("takeall", "Take the whole of a stratum that has too few units."),
        Option("BALance", "The variables whose totals the cube method keeps, most important first.", VARLIST),
        Option(
            "BATCHes", "Split the units at random into so many batches, or batches of these sizes.", NUMLIST
        ),
        Option("flag", "Keep every row, and mark the selected ones in this variable.", NAME),
    ],
)
def draw(
    session: Session, cmd: Command, *, allocate: tuple[Any, Any] = (None, None), **options: Any
) -> Result:
    """Keeps the selected rows and writes prob1, strat1, unit1 and order1; the next draw writes prob2, and
    so on, and works within each unit selected before. After a draw of households, n(1) takes one person.

    With `if`, the draw is for one sampling domain, and the other rows stay for another. `set seed` makes
    it reproducible, and `csplan draws` declares the design.
    """
    rows = condition(session, cmd)
    step = draw_stage(
        session.data, allocate=allocate[0], variable=allocate[1], where=rows, seed=session.random, **options
    )
    session.data, session.state(Fieldwork).outcomes = step.data, None
    if session.declared:
        session.declared = None
        session.note("The design no longer fits the data. Declare the new one with `csplan draws`.")
    return step.summary


@command(
    "draw release",
    TOPIC,
    "Keep the batches that go into the field.",
    "sysuse frame, clear\ndraw, n(1000) batches(70 10 10 10)\ndraw release 1 2",
    arguments=NUMLIST,
)
def draw_release(session: Session, cmd: Command) -> None:
    """The probabilities are multiplied by these batches' share of the units. Start from the whole draw."""
    condition(session, cmd)
    before, session.data = len(session.data), batches.release(session.data, cmd.arguments)
    session.say(f"{counted(len(session.data), 'row')} of {before:,} released, with probabilities to match")
    if session.declared:
        session.declared = None
        session.note("The design no longer fits the data. Declare the new one with `csplan draws`.")


@command(
    "csplan draws",
    "Design",
    "Declare the design of the sample that `draw` selected.",
    "sysuse frame, clear\ndraw, n(60) size(residents) cluster(municipality)\ndraw, n(10)\ncsplan draws",
    options=[
        Option("Weight", "A weight to use in place of 1 over the product of the probabilities.", VARIABLE),
        Option(
            "SINGLEunit",
            "What to do with a stratum that has one unit.",
            choice("fail", "CERtainty", "CENtered", "centred", "SCAled"),
        ),
        Option("pps|wor", "Correct each unit of a draw without replacement by its own probability."),
        Option(
            "HOUSEhold", "Partners with this id join the selected person's unit; needs weight().", VARLIST
        ),
    ],
)
def csplan_draws(session: Session, cmd: Command, **options: Any) -> None:
    """Writes the design's stages to vstrat1, vunit1, vfpc1, ... A certain unit becomes a stratum.

    Draws with equal probabilities get their finite population correction. Others count as with replacement,
    unless pps is given.
    """
    condition(session, cmd)
    options["singleunit"] = options.get("singleunit", "fail").replace("centred", "centered")
    design = drawn_design(session.data, **options)
    session.data, session.declared = design.data, Declared(design.plan)
    describe_design(session)
    poisson = any(record["method"] == "poisson" for record in stages.records(session.data))
    if poisson and design.plan.stages[0].pps != "poisson":
        session.note(
            "Standard errors leave out the random size of a Poisson sample. That suits means and shares; for "
            "totals, `calibrate` to the population size first, or add pps if it is the whole first stage."
        )


@command(
    "inclprob",
    TOPIC,
    "Inclusion probabilities of persons and couples, and design weights.",
    "sysuse ess, clear\ninclprob prob, by(cntry) dweight(dw) truncate(2)",
    arguments=optional(
        Kind(
            "varlist | (varlist) ...",
            _samples,
            lambda lists, session: [v.expand(session.data) for v in lists],
        )
    ),
    clauses="if in",
    options=[
        Option("HOUSEhold", "Rows with the same id enter through each other; a blank id is single.", VARLIST),
        Option("partner", "The partner's probability in each sample, missing if there is none.", VARLIST),
        Option("members", "The number of members who could each bring the household in.", VARIABLE),
        Option("screened", "The number of age-eligible members, one of whom was selected.", VARIABLE),
        Option(
            "couple", "With screened(): 1 if that person's partner is age-eligible too, else 0.", VARIABLE
        ),
        Option("ADDitive", "Add the probabilities, in place of 1 - Π(1 - p)."),
        Option("missingzero", "Take a missing probability as no chance of entering that way."),
        Option("GENerate", "The inclusion probability.", NEW_VARIABLE),
        Option("Weight", "The design weight, 1 over it.", NEW_VARIABLE),
        Option("dweight", "The design weight scaled to mean 1.", optional(NEW_VARIABLE)),
        Option("TRUNCate", "The largest dweight; the others are scaled up to keep the mean.", NUMBER),
        Option("POPulation", "The size of the population, for pweight and anweight.", AMOUNT),
        Option("pweight", "The population over 10,000 times the sample size.", optional(NEW_VARIABLE)),
        Option("anweight", "pweight times pspwght(), or else times dweight.", optional(NEW_VARIABLE)),
        Option("pspwght", "The post-stratified weight, for anweight.", VARIABLE),
        BY,
    ],
)
def inclprob(session: Session, cmd: Command, **options: Any) -> Result:
    """The variables are each stage's probability, by default prob1, prob2, ... Put each of several samples,
    such as those of several waves, in parentheses: a row's probability is that of being in any of them.

    For a person and the partner, draw with flag(): household() then gives both their couple's probability.
    """
    rows, data = condition(session, cmd), session.data
    drawn = [f"prob{k}" for k in range(1, stages.stage_count(data) + 1)]
    options |= {name: name for name in _WEIGHTS if options.get(name) is True}
    step = inclusion.inclprob(data, *(cmd.arguments or [drawn]), where=rows, **options)
    session.data = step.data
    return step.summary
