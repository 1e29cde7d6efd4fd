"""Results as Markdown, LaTeX and HTML."""

from collections.abc import Sequence

from sharestat.engine.result.display import markup
from sharestat.engine.result.display.markup import markdown_text
from sharestat.engine.result.result import Result

__all__ = ["html", "latex", "markdown", "markdown_text", "with_parts"]


def with_parts(results: Sequence[Result]) -> list[Result]:
    """Each result followed by its further tables."""
    return [each for result in results for each in (result, *with_parts(result.parts))]


def markdown(results: Sequence[Result]) -> str:
    return "\n".join(result.to_markdown() for result in results)


def latex(results: Sequence[Result]) -> str:
    return "\n".join(result.to_latex() for result in results)


def html(results: Sequence[Result]) -> str:
    return "".join(markup.html(grid) for result in results for grid in result.grids())
