"""The pages of `help`: the list of commands, and those on each command, topic and function."""

import re
import textwrap
from itertools import groupby

from sharestat.dsl.declarations.declare import (
    TRANSLATED,
    Declaration,
    Option,
    command_names,
    declarations,
    find,
)
from sharestat.dsl.declarations.help_topics import FunctionHelp, Topic, function_help, topics
from sharestat.dsl.declarations.unavailable import known, substitutes
from sharestat.engine.result.display.text import WIDTH, wrapped

_FIRST = ("Design", "Estimates", "Tables", "Models", "Weights", "Sampling", "Imputation", "Surveys", "Output")


def by_topic() -> list[tuple[str, list[Declaration]]]:
    """The survey topics first, then the general ones, and last SPSS's."""

    def rank(declaration: Declaration) -> tuple[int, str]:
        topic = declaration.topic
        return _FIRST.index(topic) if topic in _FIRST else len(_FIRST) + (topic == TRANSLATED), topic

    ordered = sorted(declarations(), key=rank)
    return [(topic, list(members)) for topic, members in groupby(ordered, lambda d: d.topic)]


def overview() -> str:
    listed = [(topic, members) for topic, members in by_topic() if topic != TRANSLATED]
    width = max(len(topic) for topic, _ in listed) + 2
    lines = [wrapped(", ".join(d.name for d in members), topic.ljust(width)) for topic, members in listed]
    ending = [
        "`help COMMAND` gives its syntax, its options and an example.",
        wrapped(f"`help TOPIC` explains {', '.join(topic.name for topic in topics())} or functions."),
        "`search WORD` looks through all of the help.",
        "`help spss` lists the commands that translated SPSS syntax uses.",
    ]
    return "\n".join([*lines, "", *ending])


def translated_overview() -> str:
    names = ", ".join(d.name for d in declarations() if d.topic == TRANSLATED)
    lead = "SPSS syntax runs as it is. Its translation uses these commands, which follow SPSS's rules:"
    return f"{wrapped(lead)}\n\n{wrapped(names, '  ')}"


def help_text(declaration: Declaration) -> str:
    parts = [wrapped(f"{declaration.name}: {declaration.summary}"), wrapped(declaration.usage, "    ")]
    parts += _laid_out(declaration.details)
    if declaration.options:
        width = min(max(len(option.usage) for option in declaration.options), WIDTH // 3) + 4
        parts.append("Options\n" + "\n".join(_option_line(option, width) for option in declaration.options))
    return "\n\n".join([*parts, "Example\n" + textwrap.indent(declaration.example, "    ")])


def pages_on(subject: str) -> list[str]:
    """All that there is on a subject: a topic, a command, its subcommands, a function, or what to use."""
    if whole := {"spss": translated_overview, "functions": _function_list}.get(subject):
        return [whole()]
    name = subject.removesuffix("()").removeprefix("f_")
    pages = [_topic_text(topic) for topic in topics() if subject in (topic.name, *topic.also)]
    functions = [_function_text(own) for own in function_help() if name in (*own.names, *own.other_names)]
    subject = substitutes().get(subject, subject)
    found = find(tuple(subject.split()))
    if found and (subject in found[0].spelling.lower().split("|") or not (pages or subject.endswith("()"))):
        pages.append(help_text(found[0]))
    if family := [own for own in command_names() if own.startswith(f"{subject} ")]:
        pages.append(wrapped(", ".join(family), "See also: "))
    if not pages + functions and (lacking := known(tuple(subject.split()))):
        meaning = lacking[0]
        state = (
            f"is not supported. {meaning}" if isinstance(meaning, str) else f"is skipped: {meaning.summary}."
        )
        pages.append(wrapped(f"`{subject}` {state}"))
    return pages + functions


def subjects() -> list[str]:
    """What `help` knows of."""
    functions = (f"{name}()" for own in function_help() for name in own.names)
    return [*command_names(), *(topic.name for topic in topics()), "functions", "spss", *functions]


def _topic_text(topic: Topic) -> str:
    return "\n\n".join([wrapped(f"{topic.name}: {topic.summary}"), *_laid_out(topic.text)])


def _function_text(own: FunctionHelp) -> str:
    return "\n".join([*own.calls, wrapped(own.text, "    ")])


def _function_list() -> str:
    width = max(len(own.group) for own in function_help()) + 2
    lines = [
        wrapped(", ".join(name for own in members for name in own.names), group.ljust(width))
        for group, members in groupby(function_help(), lambda own: own.group)
    ]
    return "\n".join(
        [*lines, "", "`help NAME()` explains one. `help egen` lists those that work on columns."]
    )


def _laid_out(details: str) -> list[str]:
    return [text if text.startswith(" ") else wrapped(text) for text in paragraphs_of(details)]


def paragraphs_of(details: str) -> list[str]:
    """An indented paragraph keeps its lines."""
    paragraphs = [text for text in re.split(r"\n\s*\n", details) if text.strip()]
    return [text if text.startswith(" ") else " ".join(text.split()) for text in paragraphs]


def _option_line(option: Option, width: int) -> str:
    lead = f"  {option.usage}  "
    if len(lead) <= width:
        return wrapped(option.help, lead.ljust(width))
    return f"{wrapped(option.usage, '  ')}\n{wrapped(option.help, ' ' * width)}"
