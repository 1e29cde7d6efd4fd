"""The cells and the foot of a table, from the options of esttab and estout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sharestat.dsl.commands.output.requests import Options, refuse, with_options
from sharestat.dsl.commands.output.tables.common import STATISTICS, SUMMARY_NAMES, number_format, typed
from sharestat.engine.base.errors import ShareError
from sharestat.engine.report.builder import Cell, Summary
from sharestat.engine.syntax.source import Text

_ELEMENT = re.compile(r"\s*(\w+|\.)")
_OF_A_CELL = "Fmt Star NOStar par NOPAR Label PATtern PValue NOAbs Vacant Span"
_FIT = {"r2": "r2", "ar2": "r2_a", "pr2": "r2_p", "aic": "aic", "bic": "bic"}


@dataclass(frozen=True)
class Element:
    """A cell, with Stata's name for its statistic and the models that show it."""

    name: str
    cell: Cell
    pattern: Sequence[bool] = ()


def element(name: str, form: str, **fields: object) -> Element:
    return Element(name, Cell(STATISTICS.get(name, name), number_format(form), **fields))  # type: ignore[arg-type]


def usual_cells(options: Options) -> list[list[Element]]:
    """esttab's: an estimate, and below it or beside it a t statistic or what replaces that."""
    plain = "plain" in options
    usual = "%9.0g" if plain else "a3"
    main, *given = options.words("main") or (
        ["beta", *options.words("beta"), "3"] if "beta" in options else ["b"]
    )
    form = next(iter([*given, *options.words("b")]), usual)
    starred = "nostar" not in options and (not plain or "star" in options)
    lines = [element(main, form, starred=starred and "staraux" not in options, heading=main * plain)]
    name = next((name for name in ("aux", "se", "ci", "p", "z", "t") if name in options), "t")
    if "not" not in options or name != "t":
        name, *given = options.words("aux") if name == "aux" else [name, *options.words(name)]
        forms = {"t": "2", "z": "2", "p": "3"} if not plain else {}
        square = "brackets" in options or (name == "ci" and "parentheses" not in options)
        bare = "noparentheses" in options or (
            plain and not {"parentheses", "brackets"} & options.given.keys()
        )
        brackets = ("", "") if bare else ("[", "]") if square else ("(", ")")
        own = given[0] if given else forms.get(name, form)
        lines.append(
            element(name, own, brackets=brackets, starred="staraux" in options, heading=name * plain)
        )
    return [lines] if "wide" in options else [[line] for line in lines]


def listed_cells(text: Text, usual: str) -> list[list[Element]]:
    """``cells()``: each element is a line, and those in quotes or parentheses share one."""
    if text.value == "none":
        return []
    lines: list[list[Element]] = []
    while text:
        if text.value[0] in '"(`':
            end = text.closing(0)
            inner = text[2 : end - 2] if text.value[0] == "`" else text[1 : end - 1]
            lines.append([one for line in listed_cells(inner.strip(), usual) for one in line])
        elif match := _ELEMENT.match(text.value):
            opens = text.value[match.end() : match.end() + 1] == "("
            end = text.closing(match.end()) if opens else match.end()
            lines.append([_element(match[1], text[match.end() : end][1:-1], usual)])
        else:
            refuse(text[:1], f"{text.value[0]} in cells()")
        text = text[end:].strip()
    return lines


def _element(name: str, text: Text, usual: str) -> Element:
    options = Options.read(text, _OF_A_CELL)
    for word in [*options.others, *options.all("pvalue")]:
        refuse(word, f"{word} in cells()")
    marks = options.words("par")
    brackets = ("[", "]") if name == "ci" else ("(", ")")
    brackets = (marks[0], marks[-1]) if len(marks) > 1 else brackets if "par" in options else ("", "")
    label = options.get("label")
    own = element(
        name,
        next(iter(options.words("fmt")), usual),
        brackets=brackets,
        starred="star" in options,
        heading=name.strip(".") if label is None else typed(label.unquoted()),
        separator=f"{marks[1]} " if len(marks) == 3 else ", ",
    )
    return replace(own, pattern=[word != "0" for word in options.words("pattern")])


def summaries(options: Options, *, observations: bool) -> list[Summary]:
    """The lines at the foot: those of ``stats()``, or else esttab's."""
    if (text := options.get("stats")) is not None:
        names, own = with_options(text, "Fmt Labels Star LAYout")
        refuse(own.get("layout"), "layout() in stats()")
        return _lines([w.unquoted() for w in names.words()], own.words("labels"), own.words("fmt") or ["a3"])
    label = "Observations" if "label" in options else "N"
    size = [Summary("N", label, number_format("0"))] if observations and "noobs" not in options else []
    lines = [
        Summary(
            name,
            SUMMARY_NAMES[name],
            number_format(next(iter(options.words(key)), "a3" if "ic" in key else "3")),
        )
        for key, name in _FIT.items()
        if key in options
    ]
    added = [words.split(maxsplit=1) for words in options.words("scalars") if words.strip()]
    lines += _lines([own[0] for own in added], [own[-1] for own in added], options.words("sfmt") or ["a3"])
    return [*lines, *size] if "obslast" in options else [*size, *lines]


def _lines(names: Sequence[str], labels: Sequence[str], forms: Sequence[str]) -> list[Summary]:
    """The last format serves the remaining statistics."""
    if len(labels) > len(names):
        raise ShareError("there are more labels than statistics", "Put quotes around each label.")
    words = [*labels, *(SUMMARY_NAMES.get(name, name) for name in names[len(labels) :])]
    return [
        Summary(name, typed(words[i]), number_format(forms[min(i, len(forms) - 1)]))
        for i, name in enumerate(names)
    ]
