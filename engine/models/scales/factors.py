"""Exploratory factor analysis of a correlation matrix."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import plain
from sharestat.engine.describe.classical import pair_moments
from sharestat.engine.describe.samples import left_out
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import Names, Rows
from sharestat.engine.models.scales.rotation import Rotation, rotated, signs
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result

Extraction = Literal["components", "axes"]
_SMALLEST = 1e-10


@recorded
def factor_analysis(
    data: Any,
    variables: Names,
    *,
    extraction: Extraction = "components",
    factors: int | None = None,
    mineigen: float = 1,
    iterations: int = 25,
    tolerance: float = 0.001,
    rotation: Rotation | None = None,
    power: float = 4,
    pairwise: bool = False,
    scores: bool = False,
    where: Any = None,
    weight: Any = None,
) -> Result:
    """The loadings of some ``variables`` of ``data`` on their factors, under SPSS's defaults.

    The ``extraction`` is by principal ``components``, or by principal ``axes``: communalities start as squared
    multiple correlations, and are renewed up to ``iterations`` times until none changes by ``tolerance``.
    There are so many ``factors``, or else one for each eigenvalue of the correlations above ``mineigen``.
    A ``rotation`` has Kaiser's normalisation, and promax has this ``power``. Correlations are of complete rows
    or ``pairwise``. ``scores`` puts regression scores in ``per_row``. ``where`` chooses rows, and ``weight``
    gives their frequencies. The ``parts`` are the eigenvalues, the communalities, and after a rotation the
    pattern and any correlations of the factors.
    """
    for choice, choices in ((extraction, Extraction), (rotation or "varimax", Rotation)):
        if choice not in get_args(choices):
            raise unknown("method", choice, get_args(choices))
    given, names = Rows.of_one_sample(data, where, weight, "cases"), list(dict.fromkeys(names_of(variables)))
    rows = given if pairwise else given.only(given.data.complete(names))
    n, correlations = _correlations(rows, names)
    roots = np.linalg.eigvalsh(correlations)[::-1]
    k = int((roots > mineigen).sum()) if factors is None else factors
    if not 0 < k <= (roots > _SMALLEST).sum() - (extraction == "axes"):
        raise ShareError(f"{k} factors cannot be extracted", "Ask for another number.", "factors")
    if roots[-1] < _SMALLEST and (extraction == "axes" or scores):
        remedy = "Leave out a variable that the others determine, or use only complete rows."
        raise ShareError("the correlation matrix is not positive definite", remedy, kind="singular")
    loadings = (
        _axes(correlations, k, iterations, tolerance) if extraction == "axes" else _leading(correlations, k)
    )
    shares = {
        "estimate": roots,
        "percent": 100 * roots / len(names),
        "cumulative": 100 * np.cumsum(roots) / len(names),
    }
    parts = [
        Result(
            "Eigenvalues of the correlations",
            _numbered(len(names)),
            shares,
            layout=Layout(headers={"estimate": "Eigenvalue"}),
        ),
        Result(
            "Communalities",
            names,
            {"estimate": (loadings**2).sum(axis=1)},
            layout=Layout(headers={"estimate": "Communality"}),
        ),
    ]
    pattern, between = loadings, np.eye(k)
    if rotation and k > 1:
        pattern, between = rotated(loadings, rotation, power=power)
        parts.append(_matrix(f"Loadings after {rotation} rotation", names, pattern))
        parts += (
            [_matrix("Correlations of the factors", _numbered(k), between)]
            if rotation in ("promax", "oblimin")
            else []
        )
    table = _matrix(rows.title(f"Loadings on the principal {extraction}"), names, loadings)
    return replace(
        table,
        stats={"n": n, **(_adequacy(correlations, n) if roots[-1] > _SMALLEST else {})},
        notes=(*given.notes(names), *left_out(given, rows.mask)),
        parts=tuple(parts),
        per_row=_scores(rows, names, np.linalg.solve(correlations, pattern @ between)) if scores else {},
    )


def _correlations(rows: Rows, names: Sequence[str]) -> tuple[float, Floats]:
    """The smallest number of cases of any pair, and the matrix."""
    n, products, spread = pair_moments(rows, names)
    correlations = divide(products, np.sqrt(spread * spread.T))
    if len(names) < 2 or np.isnan(correlations).any():
        name = names[int(np.isnan(correlations).sum(axis=0).argmax())]
        raise ShareError(f"{name} has no correlation with some variable", "List two or more that vary.", name)
    return float(n.min()), correlations


def _leading(matrix: Floats, k: int) -> Floats:
    """The first k eigenvectors, each times the root of its eigenvalue."""
    roots, vectors = np.linalg.eigh(matrix)
    loadings = vectors[:, ::-1][:, :k] * np.sqrt(np.abs(roots[::-1][:k]))
    return loadings * signs(loadings)


def _axes(correlations: Floats, k: int, iterations: int, tolerance: float) -> Floats:
    communalities = 1 - 1 / np.linalg.inv(correlations).diagonal()
    for _ in range(iterations):
        loadings = _leading(correlations + np.diag(communalities - 1), k)
        earlier, communalities = communalities, (loadings**2).sum(axis=1)
        if communalities.max() > 1:
            raise ShareError("a communality exceeds 1", "Extract fewer factors.", kind="no convergence")
        if np.abs(communalities - earlier).max() < tolerance:
            return loadings
    cause = f"the communalities still change after {iterations} iterations"
    raise ShareError(cause, "Allow more iterations, or extract fewer factors.", kind="no convergence")


def _adequacy(correlations: Floats, n: float) -> dict[str, float]:
    """The Kaiser-Meyer-Olkin measure, and Bartlett's test that all correlations are zero."""
    p, inverse = len(correlations), np.linalg.inv(correlations)
    partial = inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    total, df = (correlations**2).sum() - p, p * (p - 1) / 2
    chi2 = float(-(n - 1 - (2 * p + 5) / 6) * np.linalg.slogdet(correlations)[1])
    kmo = float(divide(total, total + (partial**2).sum() - p))
    return {"kmo": kmo, "chi2": chi2, "df_chi2": df, "p": f_probability(chi2 / df, df, np.inf)}


def _scores(rows: Rows, names: Sequence[str], coefficients: Floats) -> dict[str, Floats]:
    everyone, scores = Groups.of(rows.data, [], rows.mask), np.zeros((len(rows.data), coefficients.shape[1]))
    for name, own in zip(names, coefficients, strict=True):
        values = np.where(rows.usable, rows.data.numeric(name), np.nan)
        moments = Statistics(values, everyone, rows.weights)
        scores += np.outer((values - moments.mean[0]) / moments.sd[0], own)
    return dict(zip(_numbered(scores.shape[1]), plain(scores.T), strict=True))


def _numbered(k: int) -> list[str]:
    return [f"factor{number + 1}" for number in range(k)]


def _matrix(title: str, names: Sequence[str], values: Floats) -> Result:
    k, headers = (
        values.shape[1],
        {"estimate": "Factor", "kmo": "Kaiser-Meyer-Olkin", "chi2": "Bartlett's chi2"},
    )
    return Result(
        title,
        np.repeat(names, k).tolist(),
        {"estimate": values.ravel()},
        {
            "variable": np.repeat(names, k).tolist(),
            "factor": [number + 1.0 for number in range(k)] * len(names),
        },
        layout=Layout(("estimate",), headers, "factor", decimals=4),
    )
