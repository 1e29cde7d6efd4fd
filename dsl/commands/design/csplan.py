"""Declaring the design, and keeping it in a plan file."""

from collections.abc import Sequence
from dataclasses import replace as changed
from typing import Any

from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    INTEGER,
    NEW_VARIABLE,
    NUMBER,
    NUMLIST,
    VARIABLE,
    VARLIST,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Declared, Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.conventions import NATIVE, SPSS, STATA, Conventions
from sharestat.engine.design.design import Design
from sharestat.engine.design.doubts import design_notes
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.engine.result.display.text import figures, wrapped
from sharestat.engine.weights.second_phase import SecondPhase, second_phase
from sharestat.engine.weights.weighting_step import steps_of

STAGE_OPTIONS = [
    Option("STRata", "The variables that identify a stratum.", VARLIST),
    Option("CLuster", "The variables that identify a sampled unit; without it, each row is one.", VARLIST),
    Option("fpc", "The stratum's number of units, or its sampling rate if at most 1.", VARIABLE),
    Option(
        "pps",
        "Units had unequal probabilities, in fpc() or prob(), and were drawn without replacement.",
        choice("brewer", "poisson"),
    ),
]
REPLICATE_OPTIONS = [
    Option(
        "type",
        "How the replicate weights were made.",
        choice("brr", "fay", "JACKknife", "jk1", "jkn", "BOOTstrap", "sdr"),
    ),
    Option("fay", "Fay's factor, for BRR weights.", NUMBER),
    Option("scale", "What the replicates' sum of squares is multiplied by, in place of the type's.", NUMBER),
    Option("RSCALEs", "A further factor for each replicate, or one for all.", NUMLIST),
    Option("mse", "Centre the replicates on the full sample's estimate, not on their mean."),
    Option("bsn", "The number of bootstrap samples that each weight is the mean of.", INTEGER),
    Option("MULTipliers", "The replicate variables multiply the weight, and are not weights themselves."),
]
_CONVENTIONS = {"sharestat": NATIVE, "stata": STATA, "spss": SPSS}


@command(
    "csplan",
    "Design",
    "Declare the sampling design, or show it.",
    "csplan, weight(dw) strata(stratum) cluster(psu)",
    using=optional(FILE),
    options=[
        Option("Weight", "The sampling weight.", VARIABLE),
        Option("prob", "Selection probabilities; the weight is 1 over their product.", VARLIST),
        *STAGE_OPTIONS,
        Option(
            "SINGLEunit",
            "What to do with a stratum that has one unit.",
            choice("fail", "CERtainty", "CENtered", "centred", "SCAled"),
        ),
        Option(
            "BLANK",
            "Blank strata form one more stratum. These variables, or else the row, replace a blank cluster.",
            optional(VARLIST),
        ),
        Option("REPlicates", "Replicate weights, from which standard errors then come.", VARLIST),
        *REPLICATE_OPTIONS,
        Option(
            "CONVentions",
            "Whose handling of missing values, domains and design effects to follow.",
            choice(*_CONVENTIONS),
        ),
        Option("srs", "Whether design effects compare with sampling with replacement.", choice("wr", "wor")),
        Option("df", "Degrees of freedom, in place of the design's.", NUMBER),
        Option("clear", "Forget the design."),
    ],
    form="stages",
)
def csplan(session: Session, cmd: Command, **first: Any) -> None:
    """Every later estimate uses the design. Stages are joined by ||, and ids are nested in the level above.

    Without fpc(), a stage is taken as sampled with replacement. `csplan using` reads a plan file.
    replicates() and type() declare replicate weights that came with the data; `replicate` builds some.
    """
    stages = [first, *(stage.keywords for stage in cmd.stages)]
    if "clear" in first and not cmd.using and stages == [{"clear": True}]:
        session.declared = None
        return
    if cmd.using or len(stages) > 1 or first.keys() - {"conventions", "srs"}:
        design = design_from(session, cmd)
        session.declared = Declared(design.plan, design.conventions)
        session.adopt(design)
    elif first:
        declared = session.declared or Declared(Plan())
        session.declared = changed(declared, conventions=_conventions(first, declared.conventions))
    elif session.declared is None:
        session.say("No design is declared.")
        return
    describe_design(session)


def design_from(session: Session, cmd: Command, *, inherit: bool = False) -> Design:
    """The design that a `csplan` command describes. With ``inherit``, the weight defaults to the declared."""
    stages = [cmd.keywords, *(stage.keywords for stage in cmd.stages)]
    whole = _whole_design_options(stages)
    if "clear" in whole:
        raise ShareError("clear goes with no other option", "Give it alone.", "clear")
    if any(stage.using for stage in cmd.stages):
        raise ShareError("a stage cannot come from a file", "Write: csplan using FILE", "using")
    conventions = _conventions(whole, NATIVE)
    if not cmd.using:
        if inherit and session.declared and not whole.keys() & {"weight", "prob"}:
            whole |= {"weight": session.declared.plan.weight, "prob": session.declared.plan.prob}
        return session.bind(_plan(stages, whole), conventions)
    if given := {name for options in stages for name in options} - {"conventions", "srs"}:
        remedy = "Only conventions() and srs() go with using."
        raise ShareError(f"{min(given)} cannot be combined with a plan file", remedy, min(given))
    from sharestat.engine.plans.files import read_stored_plan

    stored = read_stored_plan(session.reading(cmd.using))
    return stored.completed(session.bind(stored.plan, conventions))


@command(
    "csplan phase2",
    "Design",
    "Declare a second phase: a subsample of the declared sample.",
    "csplan, weight(dw) strata(stratum) cluster(psu)\n"
    "generate tested = runiform() < cond(sex == 1, .5, .25)\ncsplan phase2 tested, strata(sex)",
    arguments=VARIABLE,
    options=[
        Option("STRata", "The strata in which the subsample was drawn, known for every row.", VARLIST),
        Option("CLuster", "The units that were drawn; without it, rows.", VARLIST),
        Option("GENerate", "A variable for the weight of both phases.", NEW_VARIABLE),
    ],
)
def csplan_phase2(session: Session, cmd: Command, **options: Any) -> None:
    """The data hold the whole first phase, and the variable is not zero in the rows of the second, which is
    a simple random sample in each stratum. Estimates use those rows, and the variance of both phases.
    """
    design = second_phase(session.declared_design(), cmd.arguments, **options)
    session.adopt(design)
    describe_design(session)
    for note in steps_of(design.plan)[-1].notes:
        session.note(note)


@command(
    "csplan save",
    "Design",
    "Write the design to a plan file.",
    "csplan save plan.json, replace",
    arguments=FILE,
    options=[Option("replace", "Overwrite an existing file.")],
)
def csplan_save(session: Session, cmd: Command, *, replace: bool = False) -> None:
    """The file is JSON, or SPSS's format if its name ends in .csaplan."""
    from sharestat.engine.plans.files import write_plan

    plan = session.declared_design().plan
    write_plan(plan, cmd.arguments, replace=replace)
    if plan.adjustments and not isinstance(plan.adjustments[-1], SecondPhase):
        session.note(f"The file names the adjusted weight {plan.weight} and its terms: save the data too.")
    if plan.adjustments and plan.replicates:
        session.note("Once read back, replicates will meet the weight's own totals by linear calibration.")
    session.say(f"file {cmd.arguments} saved")


def _whole_design_options(stages: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The options about the whole design, which may stand in any stage."""
    whole: dict[str, Any] = {}
    for options in stages:
        for name in options.keys() - {option.name for option in STAGE_OPTIONS}:
            if name in whole:
                raise ShareError(f"option {name} is given twice", "It applies to the whole design.", name)
            whole[name] = options[name]
    return whole


def _conventions(whole: dict[str, Any], default: Conventions) -> Conventions:
    conventions = _CONVENTIONS[whole["conventions"]] if "conventions" in whole else default
    return changed(conventions, srs_replacement=whole["srs"] == "wr") if "srs" in whole else conventions


def _plan(stages: Sequence[dict[str, Any]], whole: dict[str, Any]) -> Plan:
    own = {option.name for option in STAGE_OPTIONS}
    return Plan(
        weight=whole.get("weight"),
        prob=tuple(whole.get("prob", ())),
        stages=tuple(Stage(**{name: options[name] for name in own & options.keys()}) for options in stages),
        singleunit=whole.get("singleunit", "fail").replace("centred", "centered"),
        blank=None if "blank" not in whole else () if whole["blank"] is True else tuple(whole["blank"]),
        replicates=_replicate_weights(whole),
        df=whole.get("df"),
    )


def _replicate_weights(whole: dict[str, Any]) -> ReplicateWeights | None:
    given = {option.name: whole[option.name] for option in REPLICATE_OPTIONS if option.name in whole}
    if "replicates" not in whole:
        for name in given:
            remedy = "Name them with replicates(), or build some with `replicate`."
            raise ShareError(f"{name} describes replicate weights, and none were given", remedy, name)
        return None
    kind = given.pop("type", "brr" if "fay" in given else None)
    if kind is None:
        remedy = "Add type(brr), type(jackknife), type(bootstrap) or type(sdr), as the data's manual says."
        raise ShareError("replicate weights need a type", remedy, "replicates")
    for needy, needed in (("fay", {"fay"}), ("jkn", {"rscales", "scale"})):
        if kind == needy and not needed & given.keys():
            raise ShareError(
                f"type({kind}) needs {min(needed)}()", "The data's manual gives its value.", kind
            )
    method = {"fay": "brr", "jk1": "jackknife", "jkn": "jackknife"}.get(kind, kind)
    return ReplicateWeights(whole["replicates"], method, **given)


def describe_design(session: Session) -> None:
    """Check the declared design against the data, and print it with anything that deserves a look."""
    design = session.declared_design()
    session.say(wrapped(design.describe(), "Design: "))
    if design.plan.imputations:
        for note in design_notes(design):
            session.note(note)
        return
    stage = design.stages[0]
    supplied = isinstance(design.plan.replicates, ReplicateWeights)
    stats = {"n": (design.second_phase or design).inside.sum(), "population": design.weights.sum()}
    if design.plan.stages[0].ids or not supplied:
        stats |= {"strata": stage.strata, "psus": stage.units}
    if design.replicates:
        stats["df"] = design.plan.df or design.replicates.df
    session.say(figures(stats))
    if design.replicates:
        session.say(wrapped(_replicates_in_words(design), "Replicates: "))
    for note in design_notes(design):
        session.note(note)
    if supplied and any(stage.fpc for stage in design.plan.stages):
        session.note(
            "The fpc does not enter the replicate weights' variance: put it in scale() or rscales()."
        )


def _replicates_in_words(design: Design) -> str:
    assert design.replicates is not None
    plan, scales = design.plan.replicates, design.replicates.scales
    low, high = (f"{value:.6g}" for value in (scales.min(), scales.max()))
    names = f" ({plan.variables[0]} to {plan.variables[-1]})" if isinstance(plan, ReplicateWeights) else ""
    return f"{len(scales):,}{names}, scale {low if low == high else f'{low} to {high}'}"
