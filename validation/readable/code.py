"""Pieces of R code. Names and text from a script enter it only through these."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from sharestat.validation.rscript import LIBRARIES, literal

WIDTH = 120
_RESERVED = re.compile(r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_\w+_)?")
_QUOTED = re.compile(r'"[^"]*"|`[^`]*`')


def name(variable: str) -> str:
    """A variable's name, in backquotes if R needs them."""
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", variable) and not _RESERVED.fullmatch(variable):
        return variable
    return "`" + re.sub(r"[`\\\n\r]", "_", variable) + "`"


def column(variable: str, frame: str = "d") -> str:
    return f"{frame}${name(variable)}"


def vector(values: Iterable[Any]) -> str:
    """Numbers or texts; one alone needs no c()."""
    items = [literal(value) for value in values]
    return items[0] if len(items) == 1 else f"c({', '.join(items)})"


def formula(variables: Iterable[str]) -> str:
    return "~" + (" + ".join(map(name, variables)) or "1")


def key(vectors: Iterable[str]) -> str:
    """One vector that tells the combinations of some apart."""
    each = list(vectors)
    return called("paste", *each, sep='"|"' if len(each) > 1 else None)


def called(function: str, *arguments: str | None, **named: str | None) -> str:
    """A call, from code. Arguments that are None are left out, and _ in a keyword is a full stop."""
    keywords = (f"{word.replace('_', '.')} = {code}" for word, code in named.items() if code is not None)
    return f"{function}({', '.join([*(code for code in arguments if code is not None), *keywords])})"


def all_of(conditions: Iterable[str | None]) -> str | None:
    """Conditions, none of which has a bare |, joined by &; None if there are none."""
    return " & ".join(dict.fromkeys(filter(None, conditions))) or None


def is_constant(code: str) -> bool:
    return bool(re.fullmatch(r'-?[\d.]+(e[-+]\d+)?|NA|"[^"]*"', code))


def folded(line: str) -> str:
    """A line of code, broken after commas and operators where it is too wide."""
    lines, margin = [], " " * (len(line) - len(line.lstrip()) + 4)
    while len(masked := _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), line).partition("#")[0]) > WIDTH:
        breaks = [mark.end() for mark in re.finditer(r"[,&|+] ", masked)]
        if not (fitting := [end for end in breaks if end <= WIDTH + 1] or breaks[:1]):
            break
        depth = {end: masked.count("(", 0, end) - masked.count(")", 0, end) for end in fitting}
        end = min((end for end in fitting if end >= 0.6 * fitting[-1]), key=lambda end: (depth[end], -end))
        if end <= len(margin):
            break
        lines.append(line[:end].rstrip())
        line = margin + line[end:]
    return "\n".join([*lines, line])


@cache
def helpers() -> dict[str, str]:
    """The functions in ``r/helpers``, each with its comment. Blank lines part them there."""
    texts = (path.read_text(encoding="utf-8") for path in sorted((LIBRARIES / "helpers").glob("*.R")))
    parts = (part.strip() for text in texts for part in text.split("\n\n"))
    return {match[1]: part for part in parts if (match := re.search(r"^(\w+) <- function", part, re.M))}


def helpers_in(code: str) -> list[str]:
    """The helpers that some code calls, and those that they call."""
    found: dict[str, None] = {}
    bare = "\n".join(_QUOTED.sub("", line).partition("#")[0] for line in code.split("\n"))
    for word in re.findall(r"(?<![\w.$])(\w+)\(", bare):
        if word in helpers() and word not in found:
            found |= dict.fromkeys([*helpers_in(helpers()[word].replace(f"{word}(", "(")), word])
    return list(found)
