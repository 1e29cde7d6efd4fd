"""Grids as Markdown, LaTeX and HTML. Labels are escaped, so they stay text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Literal

from sharestat.engine.result.display.grid import Grid, Span, with_starts
from sharestat.engine.result.display.numbers import typeset

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "×": r"$\times$", "∞": r"$\infty$", "²": r"\textsuperscript{2}",
    "†": r"\dag{}", "‡": r"\ddag{}", "…": r"\ldots{}",
    "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$",
} | {character: f"\\{character}" for character in "&%$#_{}"}  # fmt: skip
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi "
    "omega Gamma Delta Theta Lambda Pi Sigma Phi Omega"
)
_SYMBOLS = zip("αβγδεζηθικλμνξπρστφχψωΓΔΘΛΠΣΦΩ≈≠", [*_GREEK.split(), "approx", "neq"], strict=True)
_LATEX |= {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS}
_DEFINITIONS = "".join(rf"\providecommand{{\{name}rule}}{{\hline}}" for name in ("top", "mid", "bottom"))
_DEFINITIONS += (
    "%\n" r"\ifdefined\cmidrule\else\def\cmidrule(#1){\cline}\fi\providecommand{\sym}[1]{\ensuremath{^{#1}}}%"
)
STYLE = """\
.result { margin: .7rem 0; }
.result p { margin: .2rem 0; }
.result .aside { color: #556070; font-size: 13px; }
.result .scroll { overflow-x: auto; }
.result table { border-collapse: collapse; margin: .4rem 0; border-block: 1.5px solid; }
.result th, .result td { padding: .1rem .65rem; vertical-align: top; font-variant-numeric: tabular-nums; }
.result th { vertical-align: bottom; }
.result .value { white-space: nowrap; }
.result thead tr:last-child, .result .spanner { border-bottom: 1px solid; }
.result .rule { border-top: 1px solid #98a2b0; }
.result .break td { padding-top: .55rem; }
.result .section { font-weight: 600; }
.result .indented td:first-child { padding-left: 1.8rem; }
.result sup { display: inline-block; width: 0; line-height: 0; }
"""


class Latex(str):
    """Text that the user wrote as LaTeX, and that a LaTeX file therefore gets as it is."""


Place = Literal["prehead", "posthead", "prefoot", "postfoot"]


@dataclass(frozen=True)
class LatexFrame:
    """What surrounds the rows in LaTeX."""

    environment: Literal["table", "tabular", "longtable", "rows"] = "table"
    label: str = ""
    document: bool = False
    """Whether to make a whole document, and not a part to ``\\input``."""
    lines: Mapping[Place, Sequence[str]] = field(default_factory=dict)
    """LaTeX in place of the usual opening, rules and ending."""


def markdown(grid: Grid) -> str:
    blocks = [f"## {markdown_text(grid.title)}"] if grid.title else []
    blocks += map(markdown_text, grid.above)
    if grid.rows:
        marks = {"left": ":--", "right": "--:", "center": ":-:"}
        rows = [[markdown_text(heading) for heading in grid.flat_headings()]]
        for number, row in enumerate(grid.rows):
            cells = [markdown_text(cell) for cell in row]
            if number in grid.indented and cells[0]:
                cells[0] = f"&emsp;{cells[0]}"
            rows.append([f"**{cells[0]}**", *cells[1:]] if number in grid.sections else cells)
        lines = ["| " + " | ".join(row) + " |" for row in rows]
        lines.insert(1, "|" + "|".join(marks[side] for side in grid.sides) + "|")
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, *map(markdown_text, grid.footnotes)]) + "\n"


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|#~$])", r"\\\1", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex(grid: Grid, frame: LatexFrame | None = None) -> str:
    """A table with the rules of booktabs, which are plain lines where that package is not loaded."""
    frame = frame or LatexFrame()
    opening, ending = _latex_ends(grid, frame)
    rule = [r"\midrule"]
    last_rule = max(grid.rules, default=-1)
    lines = [*([] if frame.environment == "rows" else [_DEFINITIONS]), *frame.lines.get("prehead", opening)]
    if grid.rows and grid.heading_rows():
        lines += [line for spans in grid.heading_rows() for line in _latex_heading(spans)]
        lines += frame.lines.get(
            "posthead", rule + ([r"\endhead"] if frame.environment == "longtable" else [])
        )
    else:
        lines += frame.lines.get("posthead", ())
    for number, row in enumerate(grid.rows):
        if number in grid.rules:
            lines += frame.lines.get("prefoot", rule) if number == last_rule else rule
        cells = [_latex_cell(cell, after) for cell, after in zip(row, [*row[1:], ""], strict=True)]
        if number in grid.sections:
            cells[0] = rf"\textbf{{{cells[0]}}}"
        if number in grid.indented and cells[0]:
            cells[0] = rf"\quad {cells[0]}"
        gap = "[0.5ex]" if number + 1 in grid.breaks and number + 1 not in grid.rules else ""
        lines.append(" & ".join(cells) + rf" \\{gap}")
    lines += frame.lines.get("postfoot", ending)
    if frame.document:
        lead = [r"\documentclass{article}", r"\usepackage[T1]{fontenc}", r"\usepackage{booktabs,longtable}"]
        lines = [*lead, r"\begin{document}", *lines, r"\end{document}"]
    return "\n".join(lines) + "\n"


def _latex_ends(grid: Grid, frame: LatexFrame) -> tuple[list[str], list[str]]:
    """The lines before the headings and after the last row. Notes are as wide as the table."""
    if frame.environment == "rows":
        return [], []
    columns = "".join(side[0] for side in grid.sides)
    label = rf"\label{{{frame.label}}}" if frame.label else ""
    caption = [rf"\caption{{{_latex(grid.title)}}}{label}"] if grid.title else []
    notes = r"\par ".join(_latex(note) for note in (*grid.above, *grid.footnotes))
    if frame.environment == "longtable":
        ending = [r"\bottomrule", r"\end{longtable}", rf"{{\footnotesize\noindent {notes}\par}}"]
        captions = [line + r" \\" for line in caption]
        return [rf"\begin{{longtable}}{{{columns}}}", *captions, r"\toprule"], ending
    if {"prehead", "postfoot"} & frame.lines.keys():  # the script's own end must fit esttab's other one
        floats = frame.environment == "table"
        opening = [r"\begin{table}[htbp]\centering", *caption] if floats else ["{"]
        below = [
            rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {_latex(n)}}} \\" for n in grid.footnotes
        ]
        ending = [r"\bottomrule", *below, r"\end{tabular}", r"\end{table}" if floats else "}"]
        return [*opening, rf"\begin{{tabular}}{{{columns}}}", r"\toprule"], ending
    opening, ending = [], []
    if grid.rows:
        opening = [r"\begingroup\setbox2=\hbox{%", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        ending = [r"\bottomrule", r"\end{tabular}}%", r"\begin{minipage}{\wd2}\usebox2"]
        ending += [rf"\par\smallskip\footnotesize\raggedright {notes}"] if notes else []
        ending += [r"\end{minipage}\endgroup"]
    elif notes:
        ending = [rf"{{\footnotesize {notes}\par}}"]
    if frame.environment == "table":
        opening, ending = (
            [r"\begin{table}[htbp]", r"\centering", *caption, *opening],
            [*ending, r"\end{table}"],
        )
    return opening, ending


def _latex_heading(spans: list[Span]) -> list[str]:
    cells, rules = [], []
    for start, text, width in with_starts(spans):
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_latex(text)}}}" if width > 1 else _latex(text))
        if width > 1 and text:
            ends = f"{{{start + 1}-{start + width}}}"
            rules.append(rf"\cmidrule(lr){ends}")
    return [" & ".join(cells) + r" \\", *rules]


def _latex_cell(cell: str, after: str) -> str:
    """Stars take no room, so that digits line up, unless brackets follow them closely."""
    text, stars = typeset(cell)
    raised = rf"\textsuperscript{{{_latex_stars(stars)}}}" if stars else ""
    return _latex(text) + (raised if not stars or after.startswith(("(", "[")) else rf"\rlap{{{raised}}}")


def _latex_stars(stars: str) -> str:
    return stars if set(stars) <= set("*+") else _latex(stars)


def _latex(text: str) -> str:
    if isinstance(text, Latex):
        return text
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def html(grid: Grid) -> str:
    """A fragment of a page, whose look is in `STYLE`."""
    lines = ['<div class="result">']
    lines += [f'<p class="title"><b>{escape(grid.title)}</b></p>'] if grid.title else []
    lines += [f'<p class="aside">{escape(line)}</p>' for line in grid.above]
    if grid.rows:
        lines += ['<div class="scroll"><table>', "<thead>"]
        lines += [_html_heading(grid, spans) for spans in grid.heading_rows()]
        lines += ["</thead>", "<tbody>", *(_html_row(grid, number) for number in range(len(grid.rows)))]
        lines += ["</tbody>", "</table></div>"]
    lines += [f'<p class="aside">{escape(line)}</p>' for line in grid.footnotes]
    return "\n".join([*lines, "</div>\n"])


def _html_heading(grid: Grid, spans: list[Span]) -> str:
    cells = []
    for start, text, width in with_starts(spans):
        kind = f' colspan="{width}"' if width > 1 else ' scope="col"'
        kind += ' class="spanner"' if width > 1 and text else ""
        side = "center" if width > 1 else grid.sides[start]
        cells.append(f'<th{kind} style="text-align:{side}">{escape(text)}</th>')
    return f"<tr>{''.join(cells)}</tr>"


def _html_row(grid: Grid, number: int) -> str:
    marks = {"rule": grid.rules, "break": grid.breaks, "section": grid.sections, "indented": grid.indented}
    kinds = " ".join(name for name, rows in marks.items() if number in rows)
    cells = []
    for cell, side in zip(grid.rows[number], grid.sides, strict=True):
        text, stars = typeset(cell)
        kind = "" if side == "left" else ' class="value"'
        raised = f"<sup>{escape(stars)}</sup>" if stars else ""
        cells.append(f'<td{kind} style="text-align:{side}">{escape(text)}{raised}</td>')
    return (f'<tr class="{kinds}">' if kinds else "<tr>") + "".join(cells) + "</tr>"
