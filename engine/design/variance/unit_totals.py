"""One stage's variance of ``Σ_k T_k·C_k``: parts T of unit totals, each times its coefficients C.

The direct way forms that sum, a column per estimate, and squares it. Where the sum would be large, the
sandwich ``Σ_k Σ_l C_k'·S_kl·C_l`` needs only the cross-products S of the parts. Its terms can cancel, so
any estimate for which they nearly do is done again the direct way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, Matrix, dense
from sharestat.engine.design.structure import StageCodes
from sharestat.engine.design.variance.scores import dense_if_filled, product
from sharestat.engine.design.variance.spread import cross_products, squares

Coefficients: TypeAlias = Sequence[Matrix | None]

_DIRECT_ENTRIES = 1_500_000
_SANDWICH_COLUMNS = 3_000
"""The most columns of the first part to multiply with each other for the sake of a diagonal."""
_CANCELLED = 1e-5


@dataclass(frozen=True, eq=False)
class UnitTotals:
    stage: StageCodes
    factor: Floats
    """What each stratum's sum of squares is multiplied by."""
    parts: Sequence[Matrix]
    _products: dict[tuple[int, int], Matrix] = field(default_factory=dict)

    def diagonal(self, mix: Coefficients) -> Floats:
        """Each estimate's variance."""
        if self._pieces(mix) == 1:
            return squares(combined(self.parts[: len(mix)], mix), self.stage, self.factor)
        if len(mix) > 1:
            total = scale = self.diagonal(mix[:1])
        elif self.parts[0].shape[1] > _SANDWICH_COLUMNS:
            return self._in_pieces(mix, np.arange(self._estimates(mix)))
        else:
            own: Any = mix[0]
            total, scale = self._sandwich(mix, 0, 0), self._between(0, 0).diagonal() @ (own * own)
        for first, second in list(combinations_with_replacement(range(len(mix)), 2))[1:]:
            total = total + (1 if first == second else 2) * self._sandwich(mix, first, second)
        if len(cancelled := np.flatnonzero(total < _CANCELLED * scale)):
            total[cancelled] = self._in_pieces(mix, cancelled)
        return total

    def matrix(self, mix: Coefficients) -> Floats:
        """The covariance matrix."""
        if self._pieces(mix) == 1:
            totals = dense_if_filled(combined(self.parts, mix))
            return dense(cross_products(totals, totals, self.stage, self.factor))
        total = np.zeros((self._estimates(mix),) * 2)
        for first, second in combinations_with_replacement(range(len(mix)), 2):
            term = dense(product(product(self._between(second, first), mix[first]).T, mix[second]))
            total += term if first == second else term + term.T
        return total

    def _sandwich(self, mix: Coefficients, first: int, second: int) -> Floats:
        """The diagonal of one term."""
        return np.asarray((product(self._between(second, first), mix[first]) * mix[second]).sum(axis=0))

    def _between(self, left: int, right: int) -> Matrix:
        if (left, right) not in self._products:
            found = cross_products(self.parts[left], self.parts[right], self.stage, self.factor)
            self._products[left, right] = dense_if_filled(found)
        return self._products[left, right]

    def _in_pieces(self, mix: Coefficients, estimates: Ints) -> Floats:
        """Some estimates' variances the direct way, a few at a time."""
        count = -(-self._pieces(mix) * len(estimates) // self._estimates(mix))
        found = []
        for some in np.array_split(estimates, min(count, len(estimates))):
            parts = [
                part[:, some] if own is None else part for part, own in zip(self.parts, mix, strict=False)
            ]
            totals = combined(parts, [None if own is None else own[:, some] for own in mix])
            found.append(squares(totals, self.stage, self.factor))
        return np.concatenate(found)

    def _estimates(self, mix: Coefficients) -> int:
        return (self.parts[0] if mix[0] is None else mix[0]).shape[1]

    def _pieces(self, mix: Coefficients) -> int:
        """Into how many pieces the sum must be cut to stay small."""
        room = _room(self.parts[: len(mix)])
        if (most := self.stage.units * self._estimates(mix)) < room:
            return 1
        entries = 0
        for part, own in zip(self.parts, mix, strict=False):
            if own is not None and isinstance(part, np.ndarray):
                entries += most
            elif own is not None:
                entries += int((own != 0).sum(axis=1)[part.tocsr().indices].sum())
        return 1 + min(entries, most) // room


def combined(parts: Sequence[Matrix], mix: Coefficients) -> Matrix:
    """``Σ_k T_k·C_k``."""
    first, *others = (product(part, own) for part, own in zip(parts, mix, strict=True))
    return sum(others, first)


def _room(parts: Sequence[Matrix]) -> int:
    """How many entries of the sum to hold at once: a fixed number, or as many as the sparse parts have."""
    return max(_DIRECT_ENTRIES, 1 + sum(part.nnz for part in parts if not isinstance(part, np.ndarray)))
