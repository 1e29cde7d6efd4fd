"""An earlier place of these names."""

from sharestat.engine.expressions.values import Value as Value
from sharestat.engine.expressions.values import each_distinct as each_distinct
from sharestat.engine.expressions.values import is_text as is_text
from sharestat.engine.expressions.values import per_row as per_row
from sharestat.engine.expressions.values import truth as truth
