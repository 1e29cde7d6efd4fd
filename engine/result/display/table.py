"""A table that is ready to print."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from sharestat.engine.result.display import markup, text
from sharestat.engine.result.display.grid import Grid


class Printable:
    """What shows itself as tables: the same ones at the prompt, in a notebook and in a script."""

    def grids(self) -> list[Grid]:
        """Its tables, as cells of text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(text.captioned(grid.shortened()) for grid in self.grids())

    def _repr_html_(self) -> str:
        tables = "".join(markup.html(grid.shortened()) for grid in self.grids())
        return f"<style>\n{markup.STYLE}</style>\n{tables}"

    def to_text(self) -> str:
        """The tables as a script prints them, with every row."""
        return "\n\n".join(map(text.captioned, self.grids()))

    def to_markdown(self) -> str:
        """The tables in Markdown."""
        return "\n".join(map(markup.markdown, self.grids()))

    def to_latex(self, *, label: str = "") -> str:
        """The tables in LaTeX, with the rules of booktabs. ``label`` names the first, for ``\\ref``."""
        first, *others = self.grids()
        return "\n".join([markup.latex(first, markup.LatexFrame(label=label)), *map(markup.latex, others)])

    def to_html(self) -> str:
        """The tables as a fragment of a page, with their style."""
        return f"<style>\n{markup.STYLE}</style>\n" + "".join(map(markup.html, self.grids()))


@dataclass(frozen=True, eq=False, repr=False)
class Table(Printable):
    """A table for a paper. `export` writes it to a file."""

    grid: Grid

    def grids(self) -> list[Grid]:
        return [self.grid]

    def to_pandas(self) -> pd.DataFrame:
        """The cells, as text."""
        return pd.DataFrame(
            [list(map(str, row)) for row in self.grid.rows], columns=self.grid.flat_headings()
        )
