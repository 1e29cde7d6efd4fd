"""An earlier place of these names."""

from sharestat.engine.expressions.matrices import Matrix as Matrix
from sharestat.engine.expressions.matrices import position as position
