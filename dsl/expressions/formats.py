"""An earlier place of these names."""

from sharestat.engine.expressions.formats import EPOCH as EPOCH
from sharestat.engine.expressions.formats import MONTHS as MONTHS
from sharestat.engine.expressions.formats import format_value as format_value
from sharestat.engine.expressions.formats import general as general
from sharestat.engine.expressions.formats import is_format as is_format
