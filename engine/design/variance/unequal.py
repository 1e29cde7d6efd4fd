"""The terms of a variance in which each unit has a factor of its own: PPS stages, and two phases."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, Matrix, dense
from sharestat.engine.data.codes import compact
from sharestat.engine.design.design import Design
from sharestat.engine.design.structure import StageCodes
from sharestat.engine.design.variance.residuals import Scores
from sharestat.engine.design.variance.spread import centred
from sharestat.engine.design.variance.unit_totals import Coefficients, combined

_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Squares:
    """``Σ_i c_i·t_i·t_i'`` over units i. With a ``stage``, each total t is taken from its stratum's mean."""

    parts: Sequence[Matrix]
    mix: Coefficients
    factors: Floats
    stage: StageCodes | None = None

    def diagonal(self) -> Floats:
        count = (self.parts[0] if self.mix[0] is None else self.mix[0]).shape[1]
        step = max(_ENTRIES // len(self.factors), 1)
        pieces = (self._totals(slice(first, first + step)) for first in range(0, count, step))
        return np.concatenate([self.factors @ (totals * totals) for totals in pieces])

    def matrix(self) -> Floats:
        totals = self._totals(slice(None))
        return dense((totals * self.factors[:, None]).T @ totals)

    def _totals(self, some: slice) -> Matrix:
        parts = [
            part[:, some] if own is None else part for part, own in zip(self.parts, self.mix, strict=True)
        ]
        totals = combined(parts, [None if own is None else own[:, some] for own in self.mix])
        return totals if self.stage is None else centred(dense(totals), self.stage)


def unequal_term(stage: StageCodes, singleunit: str, parts: Sequence[Matrix], mix: Coefficients) -> Squares:
    """A stage that was drawn without replacement, with a probability π for each unit.

    Poisson sampling has ``Σ (1 − π) t²``. Brewer's approximation for a fixed size is
    ``n/(n − 1) · Σ (1 − π)(t − t̄)²``, as in R's survey.
    """
    assert stage.prob is not None
    if stage.pps == "poisson":
        return Squares(parts, mix, stage.reach[stage.unit_stratum] * (1 - stage.prob))
    return Squares(parts, mix, stage.expansion(singleunit)[stage.unit_stratum] * (1 - stage.prob), stage)


def phase_terms(design: Design, phase: StageCodes, scores: Scores, mix: Coefficients) -> Iterator[Squares]:
    """What a second phase adds to the first phase's sum ``z'Az`` (Särndal, Swensson and Wretman, 9.3).

    The whole variance is ``z'(A + D − A∘D)z``, where D is the second phase's own sum, and ``∘`` multiplies
    entry by entry. Each of A and D is ``factor · ([same unit] − [same stratum]/n)``, so their product has
    four terms, each a sum of squares over the crossings of two groupings.
    """
    second = phase.factor("fail")
    yield Squares(scores.parts(phase.unit, phase.units), mix, second[phase.unit_stratum], phase)
    for stage in (stage for stage in design.stages if stage.reach.any()):
        for left, of_left in _groupings(stage, stage.factor(design.plan.singleunit)):
            for right, of_right in _groupings(phase, second):
                codes, pairs = compact(left * len(of_right) + right, len(of_left) * len(of_right))
                factors = of_left[pairs // len(of_right)] * of_right[pairs % len(of_right)]
                yield Squares(scores.parts(codes, len(pairs)), mix, -factors)


def _groupings(stage: StageCodes, factor: Floats) -> list[tuple[Ints, Floats]]:
    """The two terms of a stage's sum: each row's group, and what each group's square is multiplied by."""
    return [(stage.unit, factor[stage.unit_stratum]), (stage.stratum, -factor / stage.sampled)]
