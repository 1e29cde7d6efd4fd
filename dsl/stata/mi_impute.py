"""Stata's mi impute, on the same chained equations as impute."""

from dataclasses import replace as changed
from itertools import pairwise
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import weights_of
from sharestat.dsl.commands.files.use_and_save import store
from sharestat.dsl.commands.imputation.common import Bracket, keep, terms, whole_design
from sharestat.dsl.commands.imputation.impute import (
    MODEL_OPTIONS,
    Equation,
    Specification,
    models_of,
    parse_specification,
)
from sharestat.dsl.commands.imputation.mi import imputations_of
from sharestat.dsl.commands.imputation.stored import count_of, imputing_values
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, VARLIST, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import on_imputations
from sharestat.dsl.stata.mi import EXAMPLE, registered_names
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import STATA
from sharestat.engine.impute import chained_equations
from sharestat.engine.impute.layouts import as_original, restored
from sharestat.engine.impute.model import Model
from sharestat.engine.impute.output import Imputed, Stack
from sharestat.engine.impute.visits import Equations
from sharestat.engine.io.files import with_suffix
from sharestat.engine.syntax.source import Text

_SINGLE = choice("REGress", "pmm", "LOGit", "OLOGit", "MLOGit", "poisson")
_ROUNDS = {"chained": 10, "mvn": 100}
_OWN = ("knn", "eligible", "augment")


def _parse_impute(text: Text) -> tuple[str, Specification]:
    word = text[: len(text.value.replace("(", " ").split(" ")[0])]
    rest = text[len(word) :].strip()
    for spelling in ("CHAINed", "MONotone"):
        if len(word) >= 3 and spelling.lower().startswith(word.value):
            return spelling.lower(), parse_specification(rest)
    if word.value == "mvn":
        variables, *predictors = rest.split("=", 1)
        Varlist.parse(variables)
        equation = Equation("regress", Bracket(word, None, {}), variables)
        return "mvn", Specification([equation], next(iter(predictors), None) or None)
    if word.value in ("truncreg", "intreg", "nbreg"):
        remedy = "Use `mi impute chained` with regress or pmm; its options ll() and ul() set bounds."
        raise word.error(f"mi impute {word} is not supported", remedy, kind="unsupported")
    method, variable = _SINGLE.parse(word), rest[: len(rest.value.replace("=", " ").split(" ")[0])]
    if not variable:
        raise word.error(f"mi impute {word} needs a variable", f"Write: mi impute {word} y x1 x2, add(20)")
    Varlist.parse(variable)
    listed = rest[len(variable) :].strip()
    listed = listed[listed.value.startswith("=") :].strip()
    return "single", Specification([Equation(method, Bracket(word, None, {}), variable)], listed or None)


def _trace_file(text: Text) -> tuple[str, bool]:
    name, *rest = text.split(",", 1)
    words = [word.value for part in rest for word in part.words()]
    if wrong := [word for word in words if word not in ("replace", "double", "detail")]:
        raise text.error(f"{wrong[0]} is not an option of savetrace()", "Write: savetrace(file, replace)")
    return FILE.parse(name), "replace" in words


@command(
    "mi IMPute",
    "Imputation",
    "Stata's way to impute: chained, monotone, mvn, or one variable.",
    EXAMPLE.strip(),
    arguments=Kind("chained|monotone (model) varlist ... = predictors | model y predictors", _parse_impute),
    clauses="if in weight",
    options=[
        Option("add", "Add so many imputations.", INTEGER),
        Option("replace", "Impute again in the imputations that are there."),
        Option("rseed", "Set the seed first.", INTEGER),
        Option("BURNin", "The rounds of each chain; 10 by default, and 100 for mvn.", INTEGER),
        Option("BURNBetween", "Changes nothing here, as each imputation has its own chain.", INTEGER),
        Option("by", "Impute each group on its own.", VARLIST),
        Option("force", "Leave rows that lack a predictor as they are, rather than refuse."),
        Option("ORDERASis", "Impute in the order given, not from the most to the least observed."),
        Option("NOIMPuted", "Do not predict from the other imputed variables."),
        Option("SAVETRace", "Save the imputed values' mean and sd in each round.", Kind("file", _trace_file)),
        *(option for option in MODEL_OPTIONS if option.name in _OWN),
        Option(
            "double|dots|NOIsily|NOLEGend|CHAINDots|NOUPdate|NOMONOtone|NOMONOTONECHK",
            "Changes nothing here.",
        ),
    ],
)
@on_imputations
def mi_impute(session: Session, cmd: Command, *, add: int = 0, replace: bool = False, **options: Any) -> None:
    """The models are regress, pmm, logit, ologit, mlogit and poisson, and take the options of `impute`.

    As in Stata, only `.` is imputed. Random numbers differ from Stata's, so results agree only within
    simulation error.
    """
    if not (add > 0 or (replace and session.imputations)) or add < 0:
        raise ShareError(
            "mi impute needs add(#), or replace once there are imputations", "Write add(20), say."
        )
    kind, specification = cmd.arguments[0], _with_own_options(cmd.arguments[0], cmd.arguments[1], options)
    registered = registered_names(session)
    if session.imputations is None:
        session.data, session.imputations = as_original(session.data, registered), STATA
    if "rseed" in options:
        if options["rseed"] < 0:
            raise ShareError("the seed is negative", "Give a whole number of 0 or more.", "rseed")
        session.seed, session.random = options["rseed"], np.random.default_rng(options["rseed"])
    imputed = [name for model in models_of(session, cmd, specification) for name in names_of(model.variables)]
    if strangers := [name for name in imputed if name not in registered]:
        remedy = f"Run: mi register imputed {' '.join(strangers)}"
        raise ShareError(f"{strangers[0]} is not registered as imputed", remedy, strangers[0])
    if replace:
        session.data = restored(session.data, imputations_of(session), imputed)
    stack = Stack.extended(whole_design(session), add) if add else None
    if stack and replace:
        session.data, stack = stack.after.data, None
    models = models_of(session, cmd, specification)
    if cmd.weight:
        weights = weights_of(session, cmd, np.ones(len(session.data), dtype=bool), "pweight aweight iweight")
        assert weights is not None
        models = [changed(model, weight=weights.values) for model in models]
        session.note("Weights are scaled to a mean of 1, and parameters are drawn without a robust variance.")
    if kind == "mvn":
        session.note(
            "The multivariate normal model is drawn by linear regressions of each variable on the rest."
        )
    outcome = chained_equations.impute(
        stack or whole_design(session),
        _in_order(session.data, models, kind, options),
        terms(specification.predictors),
        iterations=options.get("burnin", _ROUNDS.get(kind, 1)),
        by=options.get("by", ()),
        where=session.rows(cmd, session.groups(cmd)),
        mindonors=0,
        pool=False,
        force="force" in options,
        missing=(),
        flags=False,
        seed=session.random,
    )
    keep(session, outcome)
    session.returned = imputing_values(outcome.summary, imputed, session.data, add) | {
        "method": specification.equations[0].method if kind == "single" else kind,
        "M_update": count_of(session.data) - add if replace else 0,
        "N_g": Groups.of(session.data, options.get("by", ())).size,
    }
    if "savetrace" in options:
        _save_traces(session, outcome, options["savetrace"])


def _save_traces(session: Session, outcome: Imputed, target: tuple[str, bool]) -> None:
    """As Stata does: a row for each imputation m and round iter, with each variable's mean and sd."""
    assert outcome.chains is not None
    traces, path = outcome.chains, with_suffix(session.path(target[0]))
    if traces.levels:
        raise ShareError("savetrace() does not go with by()", "Use `mi traces`.", "savetrace")
    _, chains, rounds, _ = traces.values.shape
    columns = {
        "iter": np.tile(np.arange(1.0, rounds + 1), chains),
        "m": np.repeat(np.arange(1.0, chains + 1), rounds),
    }
    for name, values, spread in zip(traces.variables, traces.values, traces.spreads, strict=True):
        columns |= {f"{name}_mean": values[..., 0].ravel(), f"{name}_sd": spread.ravel()}
    store(session, Dataset.of(columns), path, replace=target[1])


def _with_own_options(kind: str, specification: Specification, options: dict[str, Any]) -> Specification:
    """Options that a single model takes after the command's comma, and those meant for every model."""
    for name in options.keys() & ({"burnin"} if kind not in _ROUNDS else set()):
        raise ShareError(f"{name} applies only to mi impute chained and mvn", "Leave it out.", name)
    for name in options.keys() & ({"knn", "eligible"} if kind != "single" else set()):
        raise ShareError(f"{name} belongs to a model", "Put it in that model's parentheses.", name)
    own: dict[str, Any] = {name: options[name] for name in ("knn", "noimputed") if name in options}
    equations = [
        changed(
            eq,
            bracket=Bracket(
                eq.bracket.head, options.get("eligible", eq.bracket.condition), {**eq.bracket.options, **own}
            ),
        )
        for eq in specification.equations
    ]
    return changed(specification, equations=equations)


def _in_order(data: Dataset, models: list[Model], kind: str, options: dict[str, Any]) -> list[Model]:
    """From the most to the least observed. In a monotone pattern, each is predicted by those before it."""
    models = [_filled_outside(data, model) for model in models]
    if "orderasis" not in options:
        models.sort(key=lambda model: int(data[str(model.variables)].missing.sum()))
    if kind != "monotone":
        return models
    names = [str(model.variables) for model in models]
    for first, second in pairwise(names):
        if (data[first].missing & ~data[second].missing).any():
            cause = f"the missing values are not monotone: {first} is missing where {second} is not"
            raise ShareError(cause, "Use `mi impute chained`.", "monotone")
    return [changed(m, omit=[*m.omit, *names[i + 1 :]]) for i, m in enumerate(models)]


def _filled_outside(data: Dataset, model: Model) -> Model:
    """As in Stata, missing values outside a condition take the one value that is observed there."""
    system, name = Equations(data, coupled=False), str(model.variables)
    settled = model.otherwise is not None or data[name].is_string
    if settled or (rule := system.reading(model.eligible, name)) is None:
        return model
    holds = rule({other: system.data[other].values for other in rule.names}, len(data)) != 0
    outside = np.unique(data.numeric(name)[~holds & data.complete([name]) & system.data.complete(rule.names)])
    return changed(model, otherwise=float(outside[0])) if len(outside) == 1 else model
