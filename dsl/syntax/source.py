"""An earlier place of these names."""

from sharestat.engine.syntax.source import COMPOUND_STRING as COMPOUND_STRING
from sharestat.engine.syntax.source import ScriptError as ScriptError
from sharestat.engine.syntax.source import Source as Source
from sharestat.engine.syntax.source import Text as Text
