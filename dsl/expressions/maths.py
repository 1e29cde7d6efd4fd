"""An earlier place of these names."""

from sharestat.engine.expressions.maths import numeric as numeric
from sharestat.engine.expressions.maths import special as special
