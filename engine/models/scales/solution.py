"""A factor solution: its tables, and the scores that it gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import plain
from sharestat.engine.models.scales.items import Items, matrix_of
from sharestat.engine.result.result import Joint, Layout, Result

SMALLEST = 1e-10
"""An eigenvalue below this counts as zero."""
HEADERS = {
    "kmo": "Kaiser-Meyer-Olkin",
    "chi2": "Bartlett's chi2",
    "chi2_fit": "chi2 of fit",
    "df_fit": "df of fit",
    "p_fit": "p of fit",
}


@dataclass(frozen=True, eq=False)
class Solution:
    items: Items
    roots: Floats
    loadings: Floats
    """Before any rotation. For principal components, these are the eigenvectors."""
    pattern: Floats
    between: Floats
    """The correlations of the factors in ``pattern``."""
    is_pca: bool = False
    of_covariances: bool = False

    @property
    def matrix(self) -> Floats:
        return self.items.covariances if self.of_covariances else self.items.correlations

    @property
    def uniqueness(self) -> Floats:
        """The variance of each variable that the factors leave."""
        explained = self.loadings**2 * (self.roots[: self.loadings.shape[1]] if self.is_pca else 1)
        left = self.matrix.diagonal() - explained.sum(axis=1)
        return np.where(np.abs(left) < SMALLEST * self.matrix.diagonal(), 0.0, left)

    @property
    def explained(self) -> Floats:
        """The variance of each component, or each factor's sum of squared correlations with the variables."""
        if self.is_pca:
            return (self.pattern.T @ self.matrix @ self.pattern).diagonal()
        return ((self.pattern @ self.between) ** 2).sum(axis=0)

    @property
    def stem(self) -> str:
        return "component" if self.is_pca else "factor"

    def numbered(self, count: int | None = None) -> list[str]:
        return [f"{self.stem}{number + 1}" for number in range(count or self.loadings.shape[1])]

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], dict[str, Floats]]]:
        """What `predict` can give."""
        unrotated = replace(self, pattern=self.loadings, between=np.eye(len(self.between)))
        usual = {
            "mean": self.scores,
            "score" if self.is_pca else "regression": self.scores,
            "norotated": unrotated.scores,
        }
        return usual if self.is_pca else usual | {"bartlett": partial(self.scores, bartlett=True)}

    def scores(self, data: Dataset, *, bartlett: bool = False) -> dict[str, Floats]:
        """Thomson's ``R⁻¹ΛΦ``, ``bartlett``'s ``Ψ⁻¹Λ(Λ'Ψ⁻¹Λ)⁻¹`` or the components, times the items.

        Those of ``data`` are standardised. As in Stata, those of a covariance matrix are taken as they are.
        """
        pattern, x = self.pattern, matrix_of(data, self.items.names)
        if self.is_pca:
            coefficients = np.linalg.pinv(pattern).T
        elif bartlett:
            if self.uniqueness.min() < SMALLEST:
                raise ShareError("Bartlett's scores need a uniqueness above zero", "Take regression scores.")
            weighted = pattern / self.uniqueness[:, None]
            coefficients = weighted @ np.linalg.inv(pattern.T @ weighted)
        else:
            coefficients = np.linalg.pinv(self.matrix, SMALLEST, hermitian=True) @ pattern @ self.between
        x = x if self.of_covariances else (x - self.items.means) / self.items.sds
        return dict(zip(self.numbered(), plain((x @ coefficients).T), strict=True))

    def table(self, title: str, values: Floats, names: Sequence[str] | None = None) -> Result:
        """A matrix with a column for each factor, and by default a row for each variable."""
        k = values.shape[1]
        rows = np.repeat(names or self.items.names, k).tolist()
        levels = {"variable": rows, self.stem: [number + 1.0 for number in range(k)] * len(values)}
        layout = Layout(
            ("estimate",), {"estimate": self.stem.capitalize()}, self.stem, terms=False, decimals=4
        )
        return Result(title, rows, {"estimate": values.ravel()}, levels, layout=layout)

    def variances(self, title: str, variances: Floats, heading: str) -> Result:
        """The ``variances`` of the factors, and their shares of the variance of the variables."""
        shares = 100 * variances / np.trace(self.matrix)
        values = {"estimate": variances, "percent": shares, "cumulative": np.cumsum(shares)}
        headers = {"estimate": heading, "percent": "% of variance", "cumulative": "Cumulative %"}
        return Result(title, self.numbered(len(variances)), values, layout=Layout(headers=headers))

    def result(self, title: str, parts: Sequence[Result], stats: Mapping[str, float]) -> Result:
        """The pattern, as a result that later steps can start from. Loadings have no standard errors."""
        design, table, names = self.items.design, self.table(title, self.pattern), self.numbered()
        unknown = partial(np.full, (len(names), len(names)), np.nan)
        used = None if design.plan.imputations else lambda: self.items.samples[0].mask
        return replace(
            table.shown(headers={**table.layout.headers, **HEADERS}),
            stats={"n": float(self.items.counts.min()), **stats},
            design=design.describe() if design.conventions.survey else "",
            parts=tuple(parts),
            joint=Joint(names, self.explained, np.inf, unknown, model=self, used=used),
        )


def solution_of(result: Result) -> Solution:
    if not isinstance(solution := result.joint and result.joint.model, Solution):
        raise ShareError(
            "the last estimates are not those of factors", "Run `factor` or `pca` first.", kind="no estimates"
        )
    return solution
