"""An earlier place of these names."""

from sharestat.engine.expressions.parser import parse_expression as parse_expression
from sharestat.engine.expressions.tree import Expression as Expression
