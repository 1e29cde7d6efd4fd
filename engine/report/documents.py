"""Results as Markdown, LaTeX and HTML. Labels are escaped, so they stay text."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from sharestat.engine.report.grid import Grid, grid_of, sample_figures, test_figures
from sharestat.engine.result.result import Result

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "×": r"$\times$", "∞": r"$\infty$",
    "ρ": r"$\rho$", "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$",
} | {character: f"\\{character}" for character in "&%$#_{}"}  # fmt: skip


def with_parts(results: Sequence[Result]) -> list[Result]:
    """Each result followed by its further tables."""
    return [each for result in results for each in (result, *with_parts(result.parts))]


def captions(result: Result) -> tuple[list[str], list[str]]:
    """The lines above the table, and those below."""
    above = [f"Design: {result.design}" if result.design else "", "; ".join(sample_figures(result))]
    below = ["; ".join(test_figures(result)), *result.notes]
    return [line for line in above if line], [line for line in below if line]


def markdown(results: Sequence[Result]) -> str:
    blocks = []
    for result in with_parts(results):
        above, below = captions(result)
        grid = _flat(result)
        rule = "|" + "|".join(":--" if left else "--:" for left in _left_aligned(grid)) + "|"
        rows = ["| " + " | ".join(map(markdown_text, row)) + " |" for row in (grid.headings, *grid.rows)]
        table = ["\n".join([rows[0], rule, *rows[1:]])] if grid.rows else []
        below = [f"Key: {grid.key}", *below] if grid.key else below
        blocks += [
            f"## {markdown_text(result.title)}",
            *map(markdown_text, above),
            *table,
            *map(markdown_text, below),
        ]
    return "\n\n".join(blocks) + "\n"


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|#~$])", r"\\\1", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex(results: Sequence[Result]) -> str:
    """Tables to ``\\input``; they need no package."""
    lines = []
    for result in with_parts(results):
        above, below = captions(result)
        grid = _flat(result)
        lines += [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{_latex(result.title)}}}"]
        if grid.rows:
            columns = "".join("l" if left else "r" for left in _left_aligned(grid))
            lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
            for number, row in enumerate([grid.headings, *grid.rows]):
                rule = [r"\hline"] if number == 1 or number - 1 in grid.rules else []
                lines += [*rule, " & ".join(map(_latex, row)) + r" \\"]
            lines += [r"\hline", r"\end{tabular}"]
        notes = [*above, *([f"Key: {grid.key}"] if grid.key else []), *below]
        lines += [rf"\par{{\footnotesize {_latex(note)}}}" for note in notes] + [r"\end{table}", ""]
    return "\n".join(lines)


def html(results: Sequence[Result]) -> str:
    """Tables as a fragment of a page."""
    tables = [(result, grid_of(result), *captions(result)) for result in with_parts(results)]
    return template("tables.html.j2").render(tables=tables, left_aligned=_left_aligned)


@cache
def template(name: str) -> Any:
    from pathlib import Path

    from jinja2 import Environment, FileSystemLoader

    loader = FileSystemLoader(Path(__file__).parent / "templates")
    return Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True).get_template(
        name
    )


def _flat(result: Result) -> Grid:
    """The grid, with the heading over its columns joined to that of its rows."""
    grid = grid_of(result)
    if grid.spanner and grid.stubs:
        grid.headings[grid.stubs - 1] = f"{grid.headings[grid.stubs - 1]} by {grid.spanner}"
    return grid


def _left_aligned(grid: Grid) -> list[bool]:
    return [i < grid.stubs or i in grid.text_columns for i in range(len(grid.headings))]


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
