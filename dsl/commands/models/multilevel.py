"""Multilevel models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sharestat.dsl.commands.estimates.estimation import DEFF, LEVEL
from sharestat.dsl.commands.models.factor_arguments import MODEL, TERMS
from sharestat.dsl.commands.models.fitting import ITERATE, NO_CONSTANT, ODDS, OFFSET, fit_model, model_shape
from sharestat.dsl.commands.models.postestimation import TOPIC
from sharestat.dsl.declarations.argument_kinds import INTEGER, VARIABLE, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.models.multilevel import linear, logistic
from sharestat.engine.models.multilevel.levels import RandomLevel
from sharestat.engine.postestimation.intraclass import intraclass_correlations
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_COVARIANCE = Option(
    "COVariance",
    "For a level's random effects; independent by default.",
    choice("INDependent", "UNstructured", "EXchangeable", "IDentity"),
)
_GROUP_WEIGHT = Option("PWeight", "A level's sampling weight.", VARIABLE)
_SCALE = Option(
    "PWSCale",
    "How to scale the rows' weights in each group; after csplan, carry is the default.",
    choice("size", "EFFective", "gk", "carry", "none"),
)
POINTS = Option("INTPoints", "The quadrature points for each effect; by default, enough.", INTEGER)
ADAPTIVE = Option(
    "INTMethod",
    "Accepted from Stata scripts; quadrature is adaptive.",
    choice("MVaghermite", "MCaghermite"),
    idle=True,
)
_IDLE = [
    Option(spelling, "Accepted from Stata scripts; the output is the same.", idle=True)
    for spelling in ("VARiance", "NOLRtest", "NOGRoup", "NOSTDERR")
]


@dataclass(frozen=True)
class _Level:
    group: Any
    slopes: Any


def _parse(text: Text) -> Any:
    """The model's outcome and terms, or a level's ``group: slopes``."""
    if ":" not in text.value:
        return MODEL.parse(text)
    group, slopes = (part.strip() for part in text.split(":", 1))
    if group.value == "_all" or any(word.value[:2] in ("R.", "r.") for word in slopes.words()):
        raise text.error(
            "crossed random effects are not supported", "Give one of them as a factor."
        ).unsupported()
    return _Level(VARIABLE.parse(group), TERMS.parse(slopes).value if slopes else "")


def _resolve(parsed: Any, session: Any) -> Any:
    if isinstance(parsed, _Level):
        return replace(parsed, group=VARIABLE.resolve(parsed.group, session))
    return MODEL.resolve(parsed, session)


def _shape(*options: Option) -> dict[str, Any]:
    shape = model_shape(_COVARIANCE, _GROUP_WEIGHT, _SCALE, NO_CONSTANT, *options, ITERATE, *_IDLE)
    arguments = optional(Kind("outcome [terms] || group: [slopes]", _parse, _resolve))
    every = [option for option in shape["options"] if option is not DEFF]
    return shape | {"arguments": arguments, "options": every, "form": "stages"}


def _fit_levels(
    session: Session, cmd: Command, model: Callable[..., Result], first: dict[str, Any]
) -> Result:
    """The model's options, condition and weight may follow any level. A level's own follow that level."""
    levels, own_options = [], (_COVARIANCE, _GROUP_WEIGHT, NO_CONSTANT)
    if (
        isinstance(cmd.arguments, _Level)
        or (cmd.arguments and not cmd.stages)
        or {"covariance", "pweight"} & set(first)
    ):
        raise ShareError("the outcome and terms come first, and then the levels", "Write: y x || country: x")
    for stage in cmd.stages:
        if not isinstance(stage.arguments, _Level):
            raise ShareError("a level needs its group and a colon", "Write, for example, || country: age")
        options, level = stage.keywords, stage.arguments
        covariance, constant = options.get("covariance", "independent"), "noconstant" not in options
        levels.append(RandomLevel(level.group, level.slopes, covariance, constant, options.get("pweight")))
        shared = {option: value for option, value in stage.options.items() if option not in own_options}
        clauses = {"condition": stage.condition, "range": stage.range, "weight": stage.weight}
        if (
            (cmd.condition and stage.condition)
            or (cmd.range and stage.range)
            or (cmd.weight and stage.weight)
        ):
            raise ShareError(
                "a condition, range or weight is given twice", "Give it once, before the first ||."
            )
        given: dict[str, Any] = {name: value for name, value in clauses.items() if value}
        cmd = replace(cmd, options={**cmd.options, **shared}, **given)
    options = first | cmd.keywords
    options = {_RENAMED.get(name, name): value for name, value in options.items() if name not in _IGNORED}
    if options.pop("reml", False):
        if "mle" in cmd.keywords:
            raise ShareError("mle and reml exclude each other", "Choose one.", "reml")
        options["method"] = "reml"
    if cmd.arguments:
        options["levels"] = _with_stage_weights(session, cmd, levels, options)
    return fit_model(session, cmd, model, options)


_RENAMED = {"pwscale": "scale", "intpoints": "points"}
_IGNORED = {"mle", ADAPTIVE.keyword, *(option.keyword for option in _IDLE)}


def _with_stage_weights(
    session: Session, cmd: Command, levels: list[RandomLevel], options: dict[str, Any]
) -> list[RandomLevel]:
    """Under ``svy:``, a level gets the weight of the stage that samples its groups, and nothing is
    rescaled."""
    stored = session.data.characteristics
    stages = {stored.get(f"_dta[_svy_su{i}]"): stored.get(f"_dta[_svy_weight{i}]") for i in range(1, 9)}
    if cmd.svy is None or not any(stages.values()):
        return levels
    groups = [level.group for level in levels]
    if foreign := [
        unit for unit, weight in stages.items() if weight and unit and unit not in (*groups, "_n")
    ]:
        remedy = "Give each stage that has a weight its level, or multiply its weight into the next stage's."
        raise ShareError(f"svyset has a weight for {foreign[0]}, which is not a level of the model", remedy)
    options.setdefault("scale", "none")
    return [replace(level, weight=level.weight or stages.get(level.group)) for level in levels]


@command(
    "mixed|xtmixed",
    TOPIC,
    "Linear multilevel models.",
    "mixed age i.sex i.poorhealth || psu:\nestat icc",
    **_shape(
        Option("MLe", "Maximum likelihood; the default."),
        Option("reml", "Restricted maximum likelihood, without weights."),
        Option("STDDEViations", "Show standard deviations and correlations."),
    ),
)
def mixed(session: Session, cmd: Command, **options: Any) -> Result:
    """Levels are nested, the largest groups first: mixed y x || country: x, covariance(unstructured) ||
    region:

    After csplan the design's weight is the product of all levels' weights; give a level's own with pweight().
    A group without one gets its rows' mean, and theirs are scaled to its size. Standard errors are the
    design's if its PSUs hold whole groups, and otherwise come from the spread between the top-level groups.
    """
    return _fit_levels(session, cmd, linear.mixed, options)


@command(
    "melogit|meqrlogit|xtmelogit",
    TOPIC,
    "Multilevel logistic regression.",
    "melogit poorhealth i.sex age || psu:, or",
    **_shape(ODDS, OFFSET, POINTS, ADAPTIVE),
)
def melogit(session: Session, cmd: Command, **options: Any) -> Result:
    """Levels and weights are as in mixed. The integral is by adaptive quadrature, with as many points as it
    takes. Margins average over the random intercepts."""
    return _fit_levels(session, cmd, logistic.melogit, options)


@command(
    "estat icc",
    TOPIC,
    "Intraclass correlations, after a multilevel model.",
    "mixed age i.sex || psu:\nestat icc",
    options=[LEVEL],
)
def estat_icc(session: Session, _cmd: Command, **options: Any) -> Result:
    result = intraclass_correlations(session.last_estimates(), **options)
    session.returned = {"level": result.layout.level}
    for number, (icc, se) in enumerate(
        zip(result.values["estimate"][::-1], result.values["se"][::-1], strict=True), 2
    ):
        session.returned |= {f"icc{number}": icc, f"se{number}": se}
    return result
