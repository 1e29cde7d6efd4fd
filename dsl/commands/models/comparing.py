"""Comparisons of levels, and of models."""

from typing import Any

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.commands.models.postestimation import EFORM, LOGIT, POST, TOPIC, posted
from sharestat.dsl.declarations.argument_kinds import WORDS, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import SUBPOP, VCE_OPTIONS
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.dsl.runtime.stored_results import returned_by
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.postestimation import nested, pairs, stacked
from sharestat.engine.result.result import Result

MCOMPARE = Option(
    "MCOMPare",
    "Adjust for the number of pairs in each term.",
    choice("NOADJust", "BONferroni", "SIDak", "SCHeffe", "TUKey"),
)
_NAMES = Kind("name [name]", WORDS.parse)
_TWO = """unweighted: regress age i.sex i.poorhealth
estimates store full
unweighted: regress age i.sex if e(sample)
"""


def _stored(session: Session, name: str) -> Result:
    """Stored estimates; a full stop means the last."""
    results = session.state(StoredEstimates).results
    if name != "." and name not in results:
        raise unknown(
            "stored estimates", name, results, "Keep them with `estimates store`.", kind="no estimates"
        )
    return session.last_estimates() if name == "." else results[name]


def _two(session: Session, cmd: Command) -> list[Result]:
    if len(cmd.arguments) > 2:
        raise ShareError(f"{cmd.declaration.name} compares two models", "Name one or two.", cmd.arguments[2])
    return [_stored(session, name) for name in [*cmd.arguments, "."][:2]]


def with_pairs_returned(session: Session, table: Result) -> Result:
    """Stata has the pairs in r(table_vs), r(b_vs) and r(V_vs)."""
    returned = returned_by(table)
    session.returned = returned | {f"{name}_vs": returned[name] for name in ("table", "b", "V")}
    return table


@command(
    "pwcompare",
    TOPIC,
    "Compare every pair of a factor's levels.",
    "regress age i.country\npwcompare country, mcompare(bonferroni)",
    arguments=Kind("terms", lambda text: text.value),
    options=[
        MCOMPARE,
        Option(
            "EFFects|CIeffects|PVeffects",
            "Accepted from Stata scripts; tests and intervals are shown.",
            idle=True,
        ),
        Option("sort", "Show the smallest difference first."),
        EFORM,
        POST,
        LEVEL,
        *DISPLAY_OPTIONS,
    ],
)
def pwcompare(
    session: Session,
    cmd: Command,
    *,
    mcompare: Any = "noadjust",
    sort: bool = False,
    post: bool = False,
    **options: Any,
) -> Result:
    """A difference is the later level less the earlier. After a model it is in the linear predictor, with
    other factors balanced and covariates at zero. It also follows mean, proportion and margins, post."""
    options.pop("effects", None)
    table = pairs.pwcompare(
        session.last_estimates(), cmd.arguments, adjust=mcompare, **without_display(options)
    )
    posted(session, with_pairs_returned(session, table), post)
    return displayed(table.take(table.values["estimate"].argsort()) if sort else table, cmd)


@command(
    "lrtest",
    TOPIC,
    "The likelihood-ratio test of nested models.",
    _TWO + "lrtest full .",
    arguments=_NAMES,
    options=[Option("force", "Without a design, allow different estimators or rows, and robust variances.")],
)
def lrtest(session: Session, cmd: Command, *, force: bool = False) -> Result:
    """Name stored estimates; a full stop, or no second name, means the last. With a design it is Rao and
    Scott's working likelihood ratio. The models must be of the same rows."""
    return nested.lrtest(*_two(session, cmd), force=force)


@command(
    "hausman",
    TOPIC,
    "Hausman's test of a consistent against an efficient estimator.",
    _TWO + "hausman full ., sigmamore",
    arguments=_NAMES,
    options=[
        Option("SIGmamore", "Base both variances on the efficient model's residual variance."),
        Option("SIGMALess", "Base both variances on the consistent model's residual variance."),
        Option("Constant", "Compare the constants too."),
    ],
)
def hausman(
    session: Session,
    cmd: Command,
    *,
    sigmamore: bool = False,
    sigmaless: bool = False,
    constant: bool = False,
) -> Result:
    """Name the consistent model first, as in hausman fixed random. Both need classical standard errors."""
    if sigmamore and sigmaless:
        raise ShareError("sigmamore and sigmaless exclude each other", "Choose one.", "sigmaless")
    sigma: Any = "more" if sigmamore else "less" if sigmaless else "own"
    return nested.hausman(*_two(session, cmd), sigma=sigma, constant=constant)


@command(
    "suest",
    TOPIC,
    "Stored models with one covariance matrix, for tests across them.",
    LOGIT + "estimates store a\nlogit poorhealth i.sex\nestimates store b\nsuest a b\n"
    "test [a_poorhealth]2.sex = [b_poorhealth]2.sex",
    arguments=Kind("names", WORDS.parse),
    options=[
        *(option for option in VCE_OPTIONS if option is not SUBPOP),
        Option("svy", "Accepted from Stata scripts; models on a design keep it.", idle=True),
        EFORM,
        LEVEL,
        *DISPLAY_OPTIONS,
    ],
)
def suest(
    session: Session, cmd: Command, *, eform: bool = False, level: float = 95, **options: Any
) -> Result:
    """The variance is robust, or that of the models' design. An equation is name_outcome, or name_mean after
    regress; the name alone will do where the model has one equation."""
    kind, cluster = options.get("vce", ("robust", options.get("cluster")))
    if kind not in ("robust", "cluster", "linearized"):
        raise ShareError(f"suest cannot have vce({kind})", "Its variance is always robust.", "vce")
    results = {"_LAST" if name == "." else name: _stored(session, name) for name in cmd.arguments}
    result = posted(session, stacked.suest(results, cluster=cluster, eform=eform, level=level), post=True)
    session.estimated |= {"cmd": "suest", "names": " ".join(results)}
    return displayed(result, cmd)
