"""Scales: alpha, principal components, factors and their rotation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.data.common import no_effect
from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.commands.estimates.estimation import ESTIMATION
from sharestat.dsl.declarations.argument_kinds import INTEGER, NEW_VARIABLE, NUMBER, STRING, VARLIST, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for, uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Meta
from sharestat.engine.design.design import Design
from sharestat.engine.models.scales import factors as analysis
from sharestat.engine.models.scales.reliability import cronbach, reliability, scale_scores
from sharestat.engine.models.scales.solution import solution_of
from sharestat.engine.result.result import Result
from sharestat.engine.transform.derived import count_present

TOPIC = "Models"
_ITEMS = "age educ poorhealth sex"
_BLANKS = Option("BLanks", "Accepted from Stata; a note says that small loadings are shown too.", NUMBER)
_MINEIGEN = Option("MINEigen", "The eigenvalue that one must exceed to be kept.", NUMBER)
_LAYOUT = [no_effect("FORmat", STRING), no_effect("ALTDivisor"), no_effect("NOLOg")]


def _design(session: Session, cmd: Command) -> Design:
    """A bare weight is analytic."""
    if cmd.weight and cmd.weight.kind == "weight":
        cmd = replace(cmd, weight=replace(cmd.weight, kind="aweight"))
    return design_for(session, cmd)


@command(
    "alpha|alphawgt",
    TOPIC,
    "Cronbach's alpha of a scale.",
    f"alpha {_ITEMS}, std item",
    arguments=VARLIST,
    options=[
        Option("Asis", "Reverse no item."),
        Option("Reverse", "Reverse these items, and no others.", VARLIST),
        Option("Casewise", "Use only the rows that have every item."),
        Option("Std", "Standardise the items."),
        Option("Item", "Show each item's correlation with the scale, and alpha without it."),
        Option("Generate", "A variable for the mean of each row's items.", NEW_VARIABLE),
        Option("Min", "The fewest items that a row needs.", INTEGER),
        no_effect("Label"),
        Option("Detail", "The same as item; `pwcorr` gives each pair."),
    ],
    **ESTIMATION,
)
def alpha(
    session: Session,
    cmd: Command,
    *,
    reverse: Any = (),
    generate: str | None = None,
    min: int = 1,
    **flags: bool,
) -> list[Result]:
    """Items that load negatively on the first factor are reversed. Without a design each covariance has its
    own rows. Under one, alpha is of the complete rows and has a standard error. It leaves r(alpha), r(k) and
    r(cov) or r(rho), and the matrices r(Alpha), r(ItemTestCorr) and r(ItemRestCorr)."""
    if reverse and "asis" in flags:
        raise ShareError("asis and reverse() contradict each other", "Give one of them.", "asis")
    names, surveyed, std = cmd.arguments, uses_survey_design(session, cmd), "std" in flags
    design, pairwise = _design(session, cmd), not (surveyed or "casewise" in flags)
    enough = count_present(session.data, names) >= (len(names) if "casewise" in flags else min)
    design = design.restrict(enough) if pairwise and not np.all(enough) else design
    described = reliability(
        design, names, reverse=reverse or "asis" not in flags or (), standardised=std, pairwise=pairwise
    )
    assert described.call is not None
    items, mean = described.parts[0], "correlation" if std else "covariance"
    results = [described.shown(show=("estimate", mean, "items", "n"))]
    if surveyed:
        negative = [name for name, sign in zip(items.terms, items.values["sign"], strict=True) if sign < 0]
        results = [cronbach(design, items.terms, reverse=negative, standardised=std, level=session.level)]
        results[0] = results[0].noting(f"Reversed: {' '.join(negative)}.") if negative else results[0]
        results += [described] if flags.keys() & {"item", "detail"} else []
    elif not flags.keys() & {"item", "detail"}:
        results = [
            replace(
                results[0],
                parts=(),
                call=replace(described.call, arguments={**described.call.arguments, "detail": False}),
            )
        ]
    if generate:
        scores = np.where(session.rows(cmd) & enough, scale_scores(described, session.data), np.nan)
        meta = Meta(f"mean({'standardized' if std else 'unstandardized'} items)")
        session.data = session.data.assign({generate: new_numbers(session, scores, "", meta)})
    matrices = {"Alpha": "without", "ItemTestCorr": "item_test", "ItemRestCorr": "item_rest"}
    session.returned = {
        "alpha": float(results[0].values["estimate"][0]),
        "k": len(items),
        "rho" if std else "cov": float(described.values[mean][0]),
        **{name: pd.DataFrame([items.values[own]], ["r1"], items.terms) for name, own in matrices.items()},
    }
    return results


def _stored(result: Result, prefix: str = "") -> dict[str, Any]:
    """The part of e() that is the solution's."""
    own = solution_of(result)
    names, stem = list(own.items.names), "Comp" if own.is_pca else "Factor"
    columns = [f"{stem}{number + 1}" for number in range(len(own.roots))]
    kept, roots = columns[: len(own.between)], own.explained if prefix else own.roots
    return {
        f"{prefix}f": len(kept),
        f"{prefix}L": pd.DataFrame(own.pattern, names, kept),
        f"{prefix}Ev": pd.DataFrame([roots], ["Eigenvalues"], columns[: len(roots)]),
        f"{prefix}Phi": pd.DataFrame(own.between, kept, kept),
        "Psi": pd.DataFrame([own.uniqueness], ["Uniqueness"], names),
        "C": pd.DataFrame(own.matrix, names, names),
        "means": pd.DataFrame([own.items.means], ["r1"], names),
        "sds": pd.DataFrame([own.items.sds], ["r1"], names),
        "trace": float(np.trace(own.matrix)),
        "evsum": float(own.roots.sum()),
        "rho": float(1 - own.uniqueness.sum() / np.trace(own.matrix)),
    }


def _posted(session: Session, cmd: Command, result: Result, blanks: float | None) -> list[Result]:
    """The eigenvalues and the loadings, which become the last estimates."""
    session.estimates, session.returned = result, {}
    session.estimated = _stored(result) | {"cmd": cmd.declaration.name, "cmdline": cmd.text.value}
    return [analysis.eigenvalues(result), _blanked(session, result, blanks)]


def _blanked(session: Session, result: Result, blanks: float | None) -> Result:
    if blanks:
        session.note(f"All loadings are shown, also those below {blanks:g}.")
    return result


@command(
    "pca",
    TOPIC,
    "Principal components.",
    f"pca {_ITEMS}, components(2)\npredict first second",
    arguments=VARLIST,
    options=[
        Option("COMponents|FActors", "The most to keep.", INTEGER),
        _MINEIGEN,
        Option("COVariance", "Take the covariances, not the correlations."),
        Option("CORrelation", "Take the correlations; the default.", idle=True),
        _BLANKS,
        *_LAYOUT,
    ],
    **ESTIMATION,
)
def pca(session: Session, cmd: Command, *, blanks: float | None = None, **options: Any) -> list[Result]:
    """It uses the complete rows, and a design's weights. With imputations it takes the average of their
    matrices. `rotate`, `predict` and `estat kmo` can follow. It leaves e(L), e(Ev), e(Psi) and e(C)."""
    given = {name: options[name] for name in ("components", "mineigen", "covariance") if name in options}
    return _posted(session, cmd, analysis.pca(_design(session, cmd), cmd.arguments, **given), blanks)


_METHODS = ("pf", "pcf", "ipf", "ml")


@command(
    "FACtor",
    TOPIC,
    "Exploratory factor analysis.",
    f"factor {_ITEMS}, pcf factors(2)\nrotate\npredict first second",
    arguments=VARLIST,
    options=[
        Option("pf", "Principal factors, from squared multiple correlations; the default."),
        Option("PCf", "Principal-component factors, from communalities of 1."),
        Option("Ipf", "Iterated principal factors."),
        Option("ml", "Maximum likelihood."),
        Option("FActors", "The most to keep.", INTEGER),
        _MINEIGEN,
        _BLANKS,
        *_LAYOUT,
    ],
    **ESTIMATION,
)
def factor(session: Session, cmd: Command, *, blanks: float | None = None, **options: Any) -> list[Result]:
    """It keeps those whose eigenvalue is above 1 with pcf, and else above zero. The rest is as in `pca`."""
    if len(methods := [name for name in _METHODS if name in options]) > 1:
        raise ShareError(f"{methods[0]} and {methods[1]} are different methods", "Choose one.", methods[1])
    given: dict[str, Any] = {name: options[name] for name in ("factors", "mineigen") if name in options}
    given |= {"method": methods[0]} if methods else {}
    return _posted(session, cmd, analysis.factor(_design(session, cmd), cmd.arguments, **given), blanks)


_ROTATIONS = ("varimax", "quartimax", "equamax", "promax", "oblimin", "quartimin")


@command(
    "ROTate",
    TOPIC,
    "Rotate the last factors or components.",
    f"factor {_ITEMS}, pcf factors(2)\nrotate, promax kaiser",
    options=[
        Option("Varimax", "Orthogonal, with few large loadings on each factor; the default."),
        Option("QUARTIMAx", "Orthogonal, with few large loadings for each variable."),
        Option("EQUAmax", "Orthogonal, between those two."),
        Option(
            "Promax", "Oblique, towards this power of the varimax loadings; 3 by default.", optional(NUMBER)
        ),
        Option("OBLIMin", "With oblique, direct oblimin; without, the same as quartimax.", optional(NUMBER)),
        Option("QUARTIMIn", "The same as oblimin oblique."),
        Option("OBLique", "Let the factors correlate."),
        Option("ORThogonal", "Keep them uncorrelated; the default.", idle=True),
        Option("NORMalize|Kaiser|Horst", "Apply Kaiser's normalisation, as SPSS and R do."),
        Option("clear", "Undo the rotation."),
        _BLANKS,
        *_LAYOUT[:1],
    ],
)
def rotate(session: Session, cmd: Command, *, blanks: float | None = None, **options: Any) -> list[Result]:
    """It always starts from the unrotated loadings. `predict` then gives the scores of the rotated factors.
    It leaves e(r_L), e(r_Ev) and e(r_Phi)."""
    del cmd
    last, stored = session.last_estimates(), session.estimated
    solution_of(last)
    last = last.call.arguments.get("result", last) if last.call else last
    named = [name for name in _ROTATIONS if name in options]
    method: Any = named[0] if named else "varimax"
    if (
        named[1:]
        or options.get("oblimin", True) not in (True, 0)
        or ("oblique" in options and method in _ROTATIONS[:3])
    ):
        remedy = "Give one of varimax, quartimax, equamax, promax(#) and oblimin oblique."
        raise ShareError("this rotation is not supported", remedy, kind="unsupported")
    if method in ("oblimin", "quartimin"):
        method = "oblimin" if method == "quartimin" or "oblique" in options else "quartimax"
    power = 3 if options.get("promax", True) is True else options["promax"]
    result = (
        last
        if "clear" in options
        else analysis.rotate(last, method, kaiser="normalize" in options, power=power)
    )
    session.estimates = result
    session.estimated = {name: value for name, value in stored.items() if not name.startswith("r_")}
    if "clear" in options:
        return []
    session.estimated |= _stored(result, "r_")
    session.returned = {}
    return [_blanked(session, result, blanks)]


@command(
    "estat kmo", TOPIC, "Sampling adequacy of the last factors' variables.", f"factor {_ITEMS}\nestat kmo"
)
def estat_kmo(session: Session, cmd: Command) -> Result:
    del cmd
    result = analysis.kmo(session.last_estimates())
    session.returned = {"kmo": float(result.values["estimate"][-1])}
    return result
