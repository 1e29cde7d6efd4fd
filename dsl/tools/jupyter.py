"""The ``%%share`` cell magic: ``%load_ext sharestat.dsl.jupyter``."""

import io
import sys
from typing import Any

from IPython.core.error import UsageError
from IPython.core.magic import Magics, cell_magic, magics_class
from IPython.core.magic_arguments import argument, magic_arguments, parse_argstring
from IPython.display import display

from sharestat.dsl.runtime.interpreter import Exit, run_text
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.display.table import Printable
from sharestat.engine.result.result import Result


class _NotebookSession(Session):
    """Shows results as tables, and keeps those of the running cell."""

    def __init__(self) -> None:
        super().__init__(keep_inputs=False)
        self.cell_results: list[Result] = []

    def emit(self, result: Result) -> None:
        self.cell_results.append(result)
        out, self.out = self.out, io.StringIO()  # a log still gets the text
        try:
            super().emit(result)
        finally:
            self.out = out
        if not self.quiet:
            display({"text/html": result.to_html(), "text/plain": result.to_text()}, raw=True)


@magics_class
class ShareMagics(Magics):
    def __init__(self, shell: Any) -> None:
        super().__init__(shell)
        self._session, self._namespace = _NotebookSession(), shell.user_ns

    @magic_arguments()
    @argument("-i", "--input", metavar="FRAME", help="Start on this DataFrame.")
    @argument(
        "-o", "--output", metavar="FRAME", help="Afterwards, put the data into this name as a DataFrame."
    )
    @argument(
        "-r", "--results", metavar="NAME", help="Afterwards, put the cell's results into this name as a list."
    )
    @cell_magic
    def share(self, line: str, cell: str) -> None:
        """Run the cell as a .share script. The data, the design and macros stay for the next cell."""
        names, session = parse_argstring(self.share, line), self._session
        session.out, session.cell_results, first = sys.stdout, [], len(session.entries)
        try:
            if names.input:
                if names.input not in self._namespace:
                    raise ShareError(
                        f"there is no DataFrame named {names.input}", "Run the cell that makes it."
                    )
                session.load(Dataset.of(self._namespace[names.input]))
            run_text(session, cell, "<cell>")
        except Exit:
            pass
        except ShareError as error:
            raise UsageError(str(error)) from None
        finally:
            for picture in (picture for entry in session.entries[first:] for picture in entry.attachments):
                if isinstance(picture, Printable):
                    continue
                display({"image/svg+xml": picture.svg.decode(), "text/plain": picture.title}, raw=True)
        if names.output:
            self._namespace[names.output] = session.data.to_pandas()
        if names.results:
            self._namespace[names.results] = session.cell_results


def load_ipython_extension(shell: Any) -> None:
    shell.register_magics(ShareMagics(shell))
