"""An earlier place of these names."""

from sharestat.engine.expressions.algebra import named_matrix as named_matrix
