"""Finding a variable by its name or an abbreviation."""

from contextvars import ContextVar

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.syntax.source import Text

ABBREVIATIONS = ContextVar("abbreviations", default=True)
"""Whether a variable's name may be cut short; ``set varabbrev`` decides."""


def variable_name(text: Text, data: Dataset) -> str:
    """The variable that a name, or its unique abbreviation, stands for."""
    if text.value in data:
        return text.value
    longer = [name for name in data.names if name.startswith(text.value) and ABBREVIATIONS.get()]
    if len(longer) > 1:
        raise text.error(
            f"{text} is an ambiguous abbreviation", f"It could be {listing(longer, 6)}.", kind="unknown name"
        )
    try:
        data[longer[0] if longer else text.value]
    except ShareError as error:
        raise text.error(error.cause, error.remedy, kind=error.kind) from None
    return longer[0]
