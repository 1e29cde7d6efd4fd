"""The list of commands, and the help on each, from their declarations."""

import re
import textwrap
from itertools import groupby

from sharestat.dsl.declarations.declare import TRANSLATED, Declaration, Option, declarations
from sharestat.engine.report.text import WIDTH, wrapped

_FIRST = ("Design", "Estimates", "Tables", "Models", "Weights", "Sampling", "Imputation", "Surveys", "Output")


def by_topic() -> list[tuple[str, list[Declaration]]]:
    """The survey topics first, then the general ones, and last SPSS's."""

    def rank(declaration: Declaration) -> tuple[int, str]:
        topic = declaration.topic
        return _FIRST.index(topic) if topic in _FIRST else len(_FIRST) + (topic == TRANSLATED), topic

    ordered = sorted(declarations(), key=rank)
    return [(topic, list(members)) for topic, members in groupby(ordered, lambda d: d.topic)]


def overview() -> str:
    topics = [(topic, members) for topic, members in by_topic() if topic != TRANSLATED]
    width = max(len(topic) for topic, _ in topics) + 2
    lines = [wrapped(", ".join(d.name for d in members), topic.ljust(width)) for topic, members in topics]
    ending = [
        "`help COMMAND` gives its syntax, its options and an example.",
        "`help spss` lists the commands that translated SPSS syntax uses.",
    ]
    return "\n".join([*lines, "", *ending])


def translated_overview() -> str:
    names = ", ".join(d.name for d in declarations() if d.topic == TRANSLATED)
    lead = "SPSS syntax runs as it is. Its translation uses these commands, which follow SPSS's rules:"
    return f"{wrapped(lead)}\n\n{wrapped(names, '  ')}"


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
