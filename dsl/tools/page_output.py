"""The output that the manual's pages show.

A ``text`` block straight after a ``stata`` block holds the last result of that block.
``python -m sharestat.dsl.tools.page_output PAGE...`` runs each page's blocks in order and fills them in.
"""

import io
import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from sharestat.dsl.runtime.interpreter import run_source
from sharestat.dsl.runtime.session import Session
from sharestat.engine.syntax.source import Source

_BLOCK = re.compile(r"^```stata\n(?P<script>[^\0]*?)^```\n(?P<shown>\n```text\n[^\0]*?^```\n)?", re.MULTILINE)


def shows_output(page: str) -> bool:
    return any(block["shown"] for block in _BLOCK.finditer(page))


def with_output(page: str) -> str:
    """The page with today's output. Files that its scripts write go to a scratch folder."""
    session = Session(io.StringIO())

    def filled(block: re.Match[str]) -> str:
        before = len(session.entries)
        run_source(session, Source("page.share", block["script"]))
        if not block["shown"]:
            return block[0]
        last = [result for entry in session.entries[before:] for result in entry.results][-1]
        lines = "\n".join(line.rstrip() for line in str(last).strip("\n").splitlines())
        return f"```stata\n{block['script']}```\n\n```text\n{lines}\n```\n"

    with TemporaryDirectory() as folder, chdir(folder):
        return _BLOCK.sub(filled, page)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        if shows_output(text := path.read_text(encoding="utf-8")):
            path.write_text(with_output(text), encoding="utf-8")
