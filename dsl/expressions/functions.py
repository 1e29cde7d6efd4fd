"""An earlier place of these names."""

from sharestat.engine.expressions.functions import FUNCTIONS as FUNCTIONS
from sharestat.engine.expressions.functions import call as call
