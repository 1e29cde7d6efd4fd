"""An earlier place of these names."""

from sharestat.engine.expressions.evaluate import ARITHMETIC as ARITHMETIC
from sharestat.engine.expressions.evaluate import LOGIC as LOGIC
from sharestat.engine.expressions.evaluate import RELATIONS as RELATIONS
from sharestat.engine.expressions.evaluate import Scope as Scope
from sharestat.engine.expressions.evaluate import first_row as first_row
from sharestat.engine.expressions.evaluate import scalar as scalar
