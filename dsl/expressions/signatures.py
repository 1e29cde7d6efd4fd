"""An earlier place of these names."""

from sharestat.engine.expressions.signatures import Function as Function
from sharestat.engine.expressions.signatures import named as named
from sharestat.engine.expressions.signatures import of_scalars as of_scalars
