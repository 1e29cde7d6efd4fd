"""An earlier place of these names."""

from sharestat.engine.expressions.strings import real as real
from sharestat.engine.expressions.strings import whole_word as whole_word
