"""The list of commands, and the help on each, from their declarations."""

import re
import textwrap
from itertools import groupby

from sharestat.dsl.declarations.declare import Declaration, Option, declarations
from sharestat.engine.report.text import WIDTH, wrapped

_FIRST = ("Design", "Estimates", "Tables", "Models", "Weights", "Sampling", "Imputation", "Surveys", "Output")


def by_topic() -> list[tuple[str, list[Declaration]]]:
    """The survey topics first, and then the general ones."""

    def rank(declaration: Declaration) -> tuple[int, str]:
        topic = declaration.topic
        return _FIRST.index(topic) if topic in _FIRST else len(_FIRST), topic

    ordered = sorted(declarations(), key=rank)
    return [(topic, list(members)) for topic, members in groupby(ordered, lambda d: d.topic)]


def overview() -> str:
    width = max(len(topic) for topic, _ in by_topic()) + 2
    lines = [wrapped(", ".join(d.name for d in members), topic.ljust(width)) for topic, members in by_topic()]
    return "\n".join([*lines, "", "`help COMMAND` gives its syntax, its options and an example."])


def help_text(declaration: Declaration) -> str:
    parts = [wrapped(f"{declaration.name}: {declaration.summary}"), wrapped(declaration.usage, "    ")]
    parts += [text if text.startswith(" ") else wrapped(text) for text in paragraphs_of(declaration)]
    if declaration.options:
        width = min(max(len(option.usage) for option in declaration.options), WIDTH // 3) + 4
        parts.append("Options\n" + "\n".join(_option_line(option, width) for option in declaration.options))
    return "\n\n".join([*parts, "Example\n" + textwrap.indent(declaration.example, "    ")])


def paragraphs_of(declaration: Declaration) -> list[str]:
    """The details; an indented paragraph keeps its lines."""
    paragraphs = [text for text in re.split(r"\n\s*\n", declaration.details) if text.strip()]
    return [text if text.startswith(" ") else " ".join(text.split()) for text in paragraphs]


def _option_line(option: Option, width: int) -> str:
    lead = f"  {option.usage}  "
    if len(lead) <= width:
        return wrapped(option.help, lead.ljust(width))
    return f"{wrapped(option.usage, '  ')}\n{wrapped(option.help, ' ' * width)}"
