"""What could follow at the cursor: a command, one of its options, or a variable."""

import re
from collections.abc import Sequence

from sharestat.dsl.declarations.declare import Declaration, command_names, find
from sharestat.engine.syntax.source import Text


def completions(line: str, variables: Sequence[str]) -> tuple[str, list[str]]:
    """The unfinished word at the end of ``line``, and the words that it could become."""
    word = re.search(r"\w*$", line)[0]  # type: ignore[index]
    before = _after_prefixes(line[: len(line) - len(word)])
    words = before.split()
    found = _declaration(before)
    lead = words[1:] if found and found.name == "help" else words
    following = (name.split()[len(lead) :] for name in command_names() if name.split()[: len(lead)] == lead)
    candidates = [rest[0] for rest in following if rest]
    if found and found.name != "help":
        in_options = len(Text.of(before).split(",")) > 1 and before.count("(") == before.count(")")
        candidates += [o.name + "(" * bool(o.kind) for o in found.options] if in_options else variables
    return word, [candidate for candidate in dict.fromkeys(candidates) if candidate.startswith(word)]


def _declaration(text: str) -> Declaration | None:
    found = find(tuple(re.findall(r"\w+", re.split(r"[^\w\s]", text, maxsplit=1)[0])[:3]))
    return found[0] if found else None


def _after_prefixes(text: str) -> str:
    while (found := _declaration(text)) and found.form.endswith("prefix"):
        if found.form == "bare prefix":
            text = re.sub(r"^\s*\w+\s*:?", "", text)
        elif len(parts := Text.of(text).split(":", 1)) == 2:
            text = parts[1].value
        else:
            break
    return text
