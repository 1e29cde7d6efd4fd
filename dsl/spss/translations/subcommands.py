"""Reading the subcommands that several procedures have."""

from collections.abc import Sequence

from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.words import Words


def said(part: Words) -> list[str]:
    """The rest of a subcommand's keywords, without what they have in parentheses."""
    words = []
    while part:
        words.append(part.next().upper)
        if part.sees("("):
            part.bracketed()
    return [word for word in words if word != "="]


def omit_others(compiler: Compiler, asked: Sequence[str], given: Sequence[str] = ()) -> None:
    if lacking := [word for word in asked if word not in (*given, "NONE")]:
        compiler.omit(", ".join(lacking))


def is_listwise(part: Words) -> bool:
    return "LISTWISE" in part.keywords("ANALYSIS PAIRWISE LISTWISE EXCLUDE")
