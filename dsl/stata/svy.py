"""Stata's ``svy:`` prefix, its older commands, and the description of a design."""

import re
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS
from sharestat.dsl.commands.estimates.estimation import OVER
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NAME,
    NEW_VARIABLE,
    NUMBER,
    VARLIST,
    Kind,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command, parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import SUBPOP, Subpopulation
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.svyset_settings import replicates_of, settings_of
from sharestat.dsl.stata.svy_expressions import Item, parse_items, replicated
from sharestat.dsl.stata.svy_results import of_estimates
from sharestat.dsl.stata.svyset import VCE
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.design.replicates.protocols import ReplicatePlan
from sharestat.engine.design.replicates.resampling import Resampling
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.engine.estimate.strata import describe_strata, single_unit_rows
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_HANDED_ON = [
    Option("Level", "The level of the intervals, in percent.", NUMBER),
    *(
        Option(name, f"The same as the command's option {name.lower()}.")
        for name in (
            "or",
            "IRr",
            "RRr",
            "EForm",
            "PERcent",
            "row",
            "COLumn",
            "CELl",
            "COUnt",
            "se",
            "ci",
            "obs",
        )
    ),
    OVER,
    *DISPLAY_OPTIONS,
]
_OLD_NAMES = {"prop": "proportion", "tab": "tabulate", "reg": "regress"}


def _method(text: Text) -> str:
    return VCE.parse(text).replace("jknife", "jackknife")


def _method_and_items(text: Text) -> tuple[str | None, list[Item]]:
    """The variance estimator, the expressions to replicate, or both. ``_b`` alone is the usual table."""
    first = text.words()[0]
    if not first.value.isalpha():
        method, rest = None, text
    else:
        method, rest = _method(first), text[len(first) :].strip()
    return method, [] if rest.value in ("", "_b") else parse_items(rest)


@command(
    "svy",
    "Design",
    "Estimate by the declared design.",
    "svy, subpop(if sex == 2): mean age",
    arguments=optional(Kind("[vcetype] [expressions]", _method_and_items)),
    options=[
        SUBPOP,
        Option("vce", "The variance estimator, in place of svyset's.", Kind("vcetype", _method)),
        Option("mse", "Centre replicates at the full sample's estimate."),
        Option("fay", "Fay's factor, in place of svyset's.", NUMBER),
        Option("Hadamard", "For BRR without replicate weights, the name of a Hadamard matrix.", NAME),
        Option("dof", "Degrees of freedom, in place of the design's.", NUMBER),
        Option("nodots|dots", "Accepted from Stata scripts; replicates print no dots.", optional(INTEGER)),
        *_HANDED_ON,
    ],
    form="optional prefix",
)
def svy(
    session: Session, cmd: Command, *, subpop: Any = (None, None), dof: float | None = None, **options: Any
) -> list[Result]:
    """After svyset, `if` takes rows out of the design, while subpop() keeps it whole. With no command, it
    shows the last estimates again.

    Expressions in the command's stored results are computed on each replicate, as in
    svy jackknife gap=(_b[y] - _b[x]): mean y x. The command may also be a program that takes iweights.
    """
    if cmd.inner is None:
        cmd = replace(cmd, inner=_last_command(session, cmd))
    assert cmd.inner is not None
    if cmd.unweighted:
        raise ShareError("svy: and unweighted: exclude each other", "Use one of them.", "svy")
    given = Subpopulation(subpop[0], subpop[1], dof)
    changes: dict[str, str] = {name: str(options[name]) for name in ("vce", "mse", "fay") if name in options}
    method, items = cmd.arguments or (None, [])
    changes |= {"vce": method} if method else {}
    if "hadamard" in options:
        given = replace(given, changes={"replicates": _from_matrix(session, options["hadamard"], changes)})
    elif changes and session.declared:
        given = replace(given, changes={"replicates": _replicates(session, changes)})
    inner = cmd.inner
    if items:
        if shown := [o.name for o in _HANDED_ON[1:] if o in cmd.options and not o.idle]:
            raise ShareError(
                f"{shown[0]} does not apply to replicated expressions", "Leave it out.", shown[0]
            )
        result = replicated(session, replace(inner, svy=given), items, options.get("level", session.level))
        return _posted(session, inner, [result])
    for option in (option for option in _HANDED_ON if option in cmd.options):
        if not (own := [o for o in inner.declaration.options if o.name == option.name]):
            if option.idle:
                continue
            raise ShareError(
                f"{inner.declaration.name} has no option {option.name}", "Leave it out.", option.name
            )
        value = cmd.options[option]
        if option is OVER:  # the command has yet to resolve its options, and ours are resolved
            value = parse_options(cmd.text[:3].standing_for(f"over({' '.join(value)})"), own, "svy")[OVER]
        inner = replace(inner, options={**inner.options, own[0]: value})
    return _posted(session, inner, results_of(session, replace(inner, svy=given)))


def _posted(session: Session, inner: Command, results: list[Result]) -> list[Result]:
    """The results, after adding their design to ``e()``."""
    if (
        results
        and results[0] is session.estimates
        and (call := results[0].call)
        and "design" in call.arguments
    ):
        session.estimated |= of_estimates(call.arguments["design"], results[0], settings_of(session.data))
        session.estimated |= {"cmdname": inner.declaration.name, "command": inner.text.value}
    return results


def _from_matrix(session: Session, name: str, changes: dict[str, str]) -> Resampling:
    """BRR by a Hadamard matrix of the user's."""
    settings = settings_of(session.data) | changes
    if settings.get("vce") != "brr":
        raise ShareError("hadamard() applies only to BRR", "Write: svy brr, hadamard(H): ...", "hadamard")
    if name not in session.matrices:
        raise unknown("matrix", name, session.matrices)
    session.note(
        "Strata take the matrix's columns in order, skipping a constant one if they can. If Stata pairs "
        "them otherwise, standard errors of totals are the same, and others differ slightly."
    )
    signs = tuple(map(tuple, session.matrices[name].values.tolist()))
    return Resampling("brr", fay=float(settings.get("fay") or 0), mse=bool(settings.get("mse")), signs=signs)


def _replicates(session: Session, changes: dict[str, str]) -> ReplicatePlan | None:
    """The replicates that the prefix asks for. After csplan they are the design's, or else a jackknife."""
    assert session.declared is not None
    if session.declared.needs_prefix or changes == {"vce": "linearized"}:
        return replicates_of(session.data, settings_of(session.data) | changes)
    own = session.declared.plan.replicates
    if own and changes == {"vce": own.method}:
        return own
    if changes == {"vce": "jackknife"} and not isinstance(own, ReplicateWeights):
        return Resampling("jackknife")
    raise ShareError("after csplan, svy: does not choose the variance", "Use `replicate`.", "svy")


def _last_command(session: Session, cmd: Command) -> Command:
    session.last_estimates()
    if cmd.arguments or cmd.options.keys() - {*_HANDED_ON} or "cmd" not in session.estimated:
        raise ShareError("svy needs a command", "Write, for example, svy: mean age", "svy")
    return parse_command(cmd.text[:3].standing_for(session.estimated["cmd"]))


@command(
    "svymean|svytotal|svyratio|svyprop|svytab|svyreg|svyregress|svylogit|svyprobit|svyologit|svymlogit|svypoisson",
    "Design",
    "Stata 8's name for svy: mean, and likewise for the others.",
    "svymean age, by(sex)",
    arguments=Kind("...", lambda text: text),
    form="raw",
)
def old_command(session: Session, cmd: Command) -> list[Result]:
    """by() means over(), and subpop() goes among the options."""
    text: Text = cmd.arguments
    name = cmd.text.words()[0].value[3:]
    subpop = re.search(r"(?<=[\s,])sub(?:p|po|pop)?\([^()]*\)", text.value)
    rest = Text.join([text[: subpop.start()], text[subpop.end() :]]) if subpop else text
    if by := re.search(r"(?<=[\s,])by(?=\()", rest.value):
        rest = Text.join(
            [rest[: by.start()], rest[by.start() : by.end()].standing_for("over"), rest[by.end() :]]
        )
    lead = cmd.text[:1].standing_for(
        f"svy{', ' + subpop[0] if subpop else ''}: {_OLD_NAMES.get(name, name)} "
    )
    return results_of(session, parse_command(Text.join([lead, rest])))


@command(
    "SVYDEScribe",
    "Design",
    "Count the units and rows in each stratum.",
    "svydescribe",
    arguments=optional(VARLIST),
    clauses="if in",
    options=[
        Option("stage", "The stage to describe; 1 by default.", INTEGER),
        Option("single", "Only the strata with one unit."),
        Option("GENerate", "Mark the rows of those strata.", NEW_VARIABLE),
    ],
)
def svydescribe(
    session: Session, cmd: Command, *, stage: int = 1, single: bool = False, generate: str | None = None
) -> Result:
    """With variables, only the rows that have all of them count, as in an estimate under svy:."""
    design = session.declared_design().restrict(session.rows(cmd))
    if session.imputations:
        numbers = session.data.numeric(session.imputations.variable)
        design = design.with_plan(imputations=None).restrict(numbers == numbers.max())
    variables = cmd.arguments or ()
    result = describe_strata(design, variables, stage=stage, single=single)
    if generate:
        session.data = session.data.assign({generate: single_unit_rows(design, variables, stage=stage)})
    session.returned = {
        "N": result.stats["n"],
        "N_strata": result.stats["strata"],
        "N_units": result.stats["units"],
    }
    session.returned |= {
        "N_single": result.stats["single"],
        "N_miss": int(design.inside.sum()) - int(result.stats["n"]),
    }
    if len(result):
        rows, units = (result.values[name].sum() for name in ("n", "estimate"))
        session.returned |= {
            "min": result.values["least"].min(),
            "mean": rows / units,
            "max": result.values["most"].max(),
        }
    return result
