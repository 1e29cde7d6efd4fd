"""Remedies for the usual slips in a command's options."""

import re
from collections.abc import Sequence

from sharestat.dsl.declarations.declare import Declaration, Option
from sharestat.engine.base.errors import nearest
from sharestat.engine.syntax.source import ScriptError, Text

_MEANT = {
    "by": ("over",), "over": ("by",), "group": ("over", "by"), "groups": ("over", "by"),
    "psu": ("cluster",), "stratum": ("strata",), "weights": ("weight",), "pweight": ("weight",),
    "new": ("generate",), "into": ("generate",), "overwrite": ("replace",), "col": ("column",),
}  # fmt: skip
"""What users write for an option, and the options that they may mean."""


def option_remedy(word: str, allowed: Sequence[Option]) -> str:
    """What to say of an option that a command lacks."""
    names = [option.name for option in allowed]
    if meant := next((name for name in _MEANT.get(word, ()) if name in names), None):
        return f"Write {meant}{'()' if allowed[names.index(meant)].kind else ''} in its place."
    if word in ("if", "in", "using"):
        return f"Put `{word}` before the comma."
    if guess := nearest(word, names):
        return f"Did you mean {guess}?"
    if word in ("by", "over"):
        return "To repeat it in groups, put `bysort group:` before it."
    if word in ("weight", "weights", "pweight", "pw", "aweight"):
        return "Declare the weight with `csplan, weight(w)`, or write [pweight = w] before the comma."
    return f"Its options are: {', '.join(names) or 'none'}."


def with_comma_remedy(error: ScriptError, declaration: Declaration, text: Text) -> ScriptError:
    """The error, with the right remedy if a comma before it is left out or comes too early."""
    head, *options = text.split(",", 1)
    for word in options[0].split(" ") if options else ():
        if word.value in ("if", "in", "using") and word.offsets[0] <= error.place.offsets[0]:
            error.remedy = option_remedy(word.value, ())
    for word in () if options else head.split(" "):
        name = re.match(r"\w*", word.value)[0]  # type: ignore[index]
        if name and word.offsets[0] <= error.place.offsets[0] <= word.offsets[-1]:
            valued = word.value[len(name) :].startswith("(")
            fitting = [option for option in declaration.options if option.matches(name)]
            known = any(bool(option.kind) == valued for option in fitting) or (valued and name in _MEANT)
            if known and word.value.partition("(")[0] == name:
                before = head.value[: head.offsets.index(word.offsets[0])].split()[-1:]
                error.remedy = f"Put a comma before the options: {' '.join(before)}, {word}"
    return error
