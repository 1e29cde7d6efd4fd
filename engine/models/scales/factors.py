"""Principal components and exploratory factor analysis."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.describe.summaries import Names
from sharestat.engine.design.design import Design
from sharestat.engine.models.scales import extraction
from sharestat.engine.models.scales.items import Items
from sharestat.engine.models.scales.rotation import OBLIQUE, Rotation, rotated
from sharestat.engine.models.scales.solution import SMALLEST, Solution, solution_of
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result

Method = Literal["pf", "pcf", "ipf", "ml"]
_TITLES = {
    "pf": "principal factors",
    "pcf": "principal-component factors",
    "ipf": "iterated principal factors",
    "ml": "maximum likelihood",
}


def _retained(roots: Floats, most: int | None, mineigen: float) -> int:
    if most is not None and most < 1:
        raise ShareError(f"{most} factors cannot be extracted", "Ask for one or more.")
    if not (k := int((roots[:most] > max(mineigen, SMALLEST * roots[0])).sum())):
        raise ShareError(f"no eigenvalue is above {mineigen:g}", "Lower that limit.", "mineigen")
    return k


def _result(title: str, own: Solution, asked: Items, stats: dict[str, float], notes: list[str]) -> Result:
    left = Layout(
        headers={"estimate": "Unexplained" if own.is_pca else "Uniqueness", "communality": "Communality"}
    )
    values = {"estimate": own.uniqueness, "communality": own.matrix.diagonal() - own.uniqueness}
    parts = [Result("Variance of each variable", own.items.names, values, layout=left)]
    return own.result(title, parts, _adequacy(own.items) | stats).noting(*asked.notes(own.items), *notes)


@recorded
def pca(
    design: Design,
    variables: Names,
    *,
    components: int | None = None,
    mineigen: float = 1e-5,
    covariance: bool = False,
) -> Result:
    """The principal components of the correlations of ``variables``, under the weights of ``design``.

    At most so many ``components`` are kept, of those whose eigenvalue is above ``mineigen``. With
    ``covariance`` they are those of the covariances. The rows are the eigenvectors, each of length 1
    and with a positive sum. `eigenvalues`, `rotate` and `predict` can follow.
    """
    items = (asked := Items.of(design, variables)).varying()
    matrix = items.covariances if covariance else items.correlations
    roots = np.linalg.eigvalsh(matrix)[::-1]
    roots = np.where(roots > SMALLEST * roots[0], roots, 0.0)
    k = _retained(roots, components, mineigen)
    vectors = extraction.leading(matrix, k) / np.sqrt(roots[:k])
    solution = Solution(items, roots, vectors, vectors, np.eye(k), is_pca=True, of_covariances=covariance)
    return _result(
        f"Principal components (eigenvectors) of the {'covariances' if covariance else 'correlations'}",
        solution,
        asked,
        {},
        [],
    )


@recorded
def factor(
    design: Design,
    variables: Names,
    *,
    method: Method = "pf",
    factors: int | None = None,
    mineigen: float | None = None,
    count_on: Literal["reduced", "correlations"] = "reduced",
    iterations: int = 10_000,
    tolerance: float = 1e-8,
    pairwise: bool = False,
) -> Result:
    """The common factors of the correlations of ``variables``, under the weights of ``design``.

    By the ``method`` ``pf``, the communalities are the squared multiple correlations; by ``pcf`` they are 1;
    ``ipf`` renews them up to ``iterations`` times until none changes by ``tolerance``; ``ml`` maximises the
    normal likelihood. At most so many ``factors`` are kept, of those whose eigenvalue is above ``mineigen``:
    by default 1 for ``pcf`` and else 0.000005. Those `eigenvalues` are of the matrix
    that ``count_on`` names: the ``reduced`` one as in Stata, or the ``correlations`` as in SPSS.
    Correlations are of complete rows, or ``pairwise``. The rows are the loadings. `rotate` and `predict` can
    follow.
    """
    if method not in _TITLES:
        raise unknown("method", method, _TITLES)
    (items := (asked := Items.of(design, variables, pairwise=pairwise)).varying()).require_correlations()
    whole, p, stats = items.correlations, len(items.names), dict[str, float]()
    if method != "pcf" and np.linalg.eigvalsh(whole)[0] < SMALLEST:
        remedy = "Leave out a variable that the others determine, or take principal components."
        raise ShareError("the correlation matrix is not positive definite", remedy, kind="singular")
    matrix, is_whole = whole if method == "pcf" else extraction.reduced(whole), count_on == "correlations"
    roots = np.linalg.eigvalsh(whole if is_whole else matrix)[::-1]
    k = _retained(roots, factors, (1 if method == "pcf" else 5e-6) if mineigen is None else mineigen)
    if method == "ml":
        if not (k := max(own for own in range(k + 1) if (p - own) ** 2 >= p + own)):
            raise ShareError("maximum likelihood needs three variables", "Name more.")
        loadings, discrepancy = extraction.most_likely(whole, k)
        roots, stats = roots if is_whole else (loadings**2).sum(axis=0), _fit(items, k, discrepancy)
    else:
        matrix = extraction.iterated(whole, k, iterations, tolerance) if method == "ipf" else matrix
        loadings, roots = (
            extraction.leading(matrix, k),
            roots if is_whole else np.linalg.eigvalsh(matrix)[::-1],
        )
    solution = Solution(items, roots, loadings, loadings, np.eye(k))
    floor = {"ml": 1.01 * extraction.LOWEST_UNIQUENESS, "pcf": -np.inf}.get(method, 0.0)
    stuck = np.array(items.names)[solution.uniqueness <= floor]
    notes = [f"A Heywood case: no variance of its own is left to {listing(stuck)}."] if stuck.size else []
    notes += [f"Only {k} of the {factors} factors could be kept."] if factors and k < factors else []
    return _result(f"Factor loadings, by {_TITLES[method]}", solution, asked, stats, notes)


@recorded
def rotate(result: Result, method: Rotation = "varimax", *, kaiser: bool = False, power: float = 3) -> Result:
    """The loadings of `factor` or `pca` in ``result``, rotated by a ``method``.

    ``varimax``, ``quartimax`` and ``equamax`` keep the factors uncorrelated; ``promax``, with its ``power``,
    and ``oblimin`` (direct, δ = 0) do not. ``kaiser`` is Kaiser's normalisation, which SPSS and R apply and
    Stata does not. The rows are the pattern, and the ``parts`` the factors' variances and correlations.
    """
    if method not in get_args(Rotation):
        raise unknown("rotation", method, get_args(Rotation))
    if power <= 1:
        raise ShareError(f"the power of promax is {power:g}", "Give one above 1, such as 3 or 4.", "promax")
    own = solution_of(result)
    if own.is_pca and method in OBLIQUE:
        raise ShareError(
            "components are rotated orthogonally only", "Use `factor, pcf` for an oblique rotation."
        )
    pattern, between = rotated(own.loadings, method, kaiser=kaiser, power=power)
    order = np.argsort(-replace(own, pattern=pattern, between=between).explained, kind="stable")
    own = replace(own, pattern=pattern[:, order], between=between[np.ix_(order, order)])
    parts = [own.variances("Variance of each", own.explained, "Variance")]
    if method in OBLIQUE:  # the variances overlap
        parts = [
            parts[0].shown(show=("estimate", "percent")),
            own.table("Correlations of the factors", own.between, own.numbered()),
        ]
    return own.result(
        f"Loadings after {method} rotation, {'with' if kaiser else 'without'} Kaiser's normalisation",
        parts,
        {},
    )


@recorded
def eigenvalues(result: Result) -> Result:
    """All the eigenvalues behind `pca` or `factor` in ``result``."""
    own = solution_of(result)
    return own.variances("Eigenvalues", own.roots, "Eigenvalue")


@recorded
def kmo(result: Result) -> Result:
    """The Kaiser-Meyer-Olkin measure of sampling adequacy for each variable of ``result``, and overall."""
    items = solution_of(result).items
    if not _adequacy(items):
        raise ShareError(
            "the correlation matrix is singular", "Leave out a variable that the others determine."
        )
    plain, partial = _squares(items.correlations)
    values = divide(np.append(plain, plain.sum()), np.append(plain + partial, (plain + partial).sum()))
    return Result(
        "Sampling adequacy",
        [*items.names, "overall"],
        {"estimate": values},
        layout=Layout(headers={"estimate": "KMO"}),
    )


def _squares(correlations: Floats) -> tuple[Floats, Floats]:
    """Each variable's sums of squared correlations, and of squared partial ones, with the others."""
    inverse = np.linalg.inv(correlations)
    partial = inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    return (correlations**2).sum(axis=0) - 1, (partial**2).sum(axis=0) - 1


def _adequacy(items: Items) -> dict[str, float]:
    """The overall KMO and, for independent rows, Bartlett's test that all correlations are zero."""
    p, correlations = len(items.names), items.correlations
    if np.linalg.eigvalsh(correlations)[0] < SMALLEST:
        return {}
    plain, partial = _squares(correlations)
    chi2 = float(-(items.counts.min() - 1 - (2 * p + 5) / 6) * np.linalg.slogdet(correlations)[1])
    df = p * (p - 1) / 2
    test = {"chi2": chi2, "df_chi2": df, "p": f_probability(chi2 / df, df, np.inf)}
    return {
        "kmo": float(divide(plain.sum(), (plain + partial).sum())),
        **(test if items.are_independent else {}),
    }


def _fit(items: Items, k: int, discrepancy: float) -> dict[str, float]:
    """The likelihood-ratio test of k factors against any correlations, with Bartlett's correction."""
    p = len(items.names)
    chi2, df = (
        float(items.counts.min() - 1 - (2 * p + 5) / 6 - 2 * k / 3) * discrepancy,
        ((p - k) ** 2 - p - k) / 2,
    )
    tested = items.are_independent and df > 0
    return {"chi2_fit": chi2, "df_fit": df, "p_fit": f_probability(chi2 / df, df, np.inf)} if tested else {}
