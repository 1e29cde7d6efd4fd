"""A function of a model's prediction, for margins: ``exp(predict())`` after a regression of a logarithm."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.expressions.environment import Constants, Environment
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.likelihood.likelihoods import Derivatives
from sharestat.engine.postestimation.names import Names
from sharestat.engine.postestimation.of_estimates import constants_in, estimates_in, sides_of
from sharestat.engine.result.result import Joint, Result

_NAME = "_prediction"
_STAND_IN = Result("", [_NAME], {}, joint=Joint([_NAME], np.zeros(1), np.inf, lambda: np.eye(1)))
"""With the prediction as the one estimate, such a function is read as those of nlcom are."""
_REMEDY = "Write a function of predict() and of numbers, such as exp(predict())."


def constants_of(text: str, environment: Environment) -> dict[str, float]:
    """The ``scalars`` that a function needs from a script's environment, such as ``e(rmse)``."""
    return constants_in(text.replace("predict()", _NAME), _STAND_IN, environment)


@dataclass(frozen=True, eq=False)
class Transform:
    text: str
    tree: Expression

    @classmethod
    def of(cls, text: str, scalars: Mapping[str, float] | None) -> Transform:
        try:
            tree, *others = sides_of(text.replace("predict()", _NAME), Names(_STAND_IN), scalars)
        except ShareError as error:
            cause = (
                f"the expression cannot use {error.subject}" if error.kind == "unknown name" else error.cause
            )
            raise ShareError(cause, _REMEDY, error.subject) from None
        if others or not estimates_in(tree):
            raise ShareError(f"{text} is not a function of the prediction", _REMEDY, "expression")
        return cls(text, tree)

    def of_level(self, level: Derivatives) -> Derivatives:
        """g(p), with its derivatives."""
        value, first, _ = self._derivatives(level.value)
        return level.times(first)._replace(value=value)

    def of_slope(self, level: Derivatives, slope: Derivatives) -> Derivatives:
        """``g'(p)·p'``, whose derivative is ``g'·dp' + g''·p'·dp``."""
        _, first, second = self._derivatives(level.value)
        return slope.times(first).plus(level.times(second * slope.value))

    def _derivatives(self, p: Floats) -> tuple[Floats, Floats, Floats]:
        """By central differences of the fourth order. Steps keep a probability, or a positive mean, in
        range."""
        low, high = p.min(), p.max()
        h = 2e-3 * (
            np.minimum(p, 1 - p) if low > 0 and high < 1 else p if low > 0 else np.abs(p).mean() or 1.0
        )
        far_below, below, at, above, far_above = (self._at(p + k * h) for k in range(-2, 3))
        first = (8 * (above - below) - far_above + far_below) / (12 * h)
        return at, first, (16 * (above + below) - far_above - far_below - 30 * at) / (12 * h**2)

    def _at(self, p: Floats) -> Floats:
        def named(node: Expression) -> Expression:
            if node.form == "coefficient":
                return replace(node, form="name")
            return replace(node, operands=tuple(map(named, node.operands)))

        return np.asarray(Scope(Constants(data=Dataset.of({_NAME: p}))).value(named(self.tree)))
