"""The reference page, from the command declarations.

``python -m sharestat.dsl.tools.reference > docs/reference.md`` writes the page.
"""

import textwrap
from itertools import groupby

from sharestat.dsl.declarations.declare import TRANSLATED, Declaration
from sharestat.dsl.declarations.help_pages import by_topic, paragraphs_of
from sharestat.dsl.declarations.help_topics import function_help


def reference_page() -> str:
    lines = [
        "# Command reference",
        "",
        "`help COMMAND` prints the same. Capitals mark the shortest abbreviation. Unless an example",
        "loads its own data, it runs after `sysuse share` and",
        "`csplan, weight(dw) strata(stratum) cluster(psu)`.",
        "",
        "This page is generated: `python -m sharestat.dsl.tools.reference > docs/reference.md`.",
        "",
        "| Topic | Commands |",
        "|---|---|",
    ]
    for topic, members in by_topic():
        if topic != TRANSLATED:
            lines.append(f"| {topic} | " + ", ".join(_link(d.name) for d in members) + " |")
    lines += [
        "",
        "Then come the [functions](#functions) of expressions, and last the",
        "[commands that translated SPSS syntax uses](#spsss-rules).",
    ]
    explained: dict[str, str] = {}
    for topic, members in by_topic():
        if topic == TRANSLATED:
            lines += _functions()
        lines += ["", f"## {topic}"]
        if topic == TRANSLATED:
            lines += ["", ", ".join(_link(d.name) for d in members)]
        for declaration in members:
            lines += ["", *_entry(declaration, explained)]
    return "\n".join(lines) + "\n"


def _functions() -> list[str]:
    lines = ["", "## Functions"]
    for group, members in groupby(function_help(), lambda own: own.group):
        lines += ["", f"### {group}", "", "| Call | Gives |", "|---|---|"]
        for own in members:
            calls, text = ", ".join(f"`{call}`" for call in own.calls), own.text.replace("|", "\\|")
            lines.append(f"| {calls} | {text} |")
    return lines


def _link(name: str) -> str:
    return f"[{name}](#{name.replace(' ', '-')})"


def _entry(declaration: Declaration, explained: dict[str, str]) -> list[str]:
    """One command. ``explained`` has the options met so far, and the command that explained each."""

    def spelt(spelling: str, usage: str, name: str) -> str:
        return spelling.split("|")[0] + usage[len(name) :]

    others = ", ".join(f"`{name}`" for name in declaration.spelling.split("|")[1:])
    usage = spelt(declaration.spelling, declaration.usage, declaration.name)
    lines = [f"### {declaration.name}", "", f"`` {usage} ``" if "`" in usage else f"`{usage}`", ""]
    lines += [declaration.summary + (f" Also spelt {others}." if others else ""), ""]
    for paragraph in paragraphs_of(declaration.details):
        lines += [textwrap.indent(paragraph, "  ") if paragraph.startswith(" ") else paragraph, ""]
    options = []
    borrowed: dict[str, list[str]] = {}
    for option in declaration.options:
        line = f"- `{spelt(option.spelling, option.usage, option.name)}`: {option.help}"
        owner = explained.setdefault(line, declaration.name)
        if owner == declaration.name or len(declaration.options) < 5:
            options.append(line)
        else:
            borrowed.setdefault(owner, []).append(f"`{option.name}`")
    options += [f"- As for {_link(owner)}: {', '.join(names)}." for owner, names in borrowed.items()]
    return [*lines, *options, *([""] if options else []), "```", declaration.example, "```"]


if __name__ == "__main__":
    print(reference_page(), end="")
