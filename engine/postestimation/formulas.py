"""An earlier place of these names."""

from sharestat.engine.expressions.tree import Expression as Formula
from sharestat.engine.postestimation.of_estimates import parse_sides as parse_equalities

__all__ = ["Formula", "parse_equalities"]
