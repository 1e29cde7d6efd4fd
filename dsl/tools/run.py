"""Running a script from Python."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sharestat.dsl.runtime.interpreter import run_file, run_source
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Source

_SUFFIXES = (".share", ".do", ".sps")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a script left behind. It prints as the script's output."""

    results: list[Result]
    output: str
    data: Dataset
    design: Design | None
    """The declared design on the final data, if there is one."""

    def __repr__(self) -> str:
        return self.output

    def to_pandas(self) -> pd.DataFrame:
        """The data at the end of the script."""
        return self.data.to_pandas()


def run(script: str | Path, data: Any = None, *, arguments: Sequence[str] = ()) -> Run:
    """Run ``script``: the text of a script, or the `Path` of a ``.share``, ``.do`` or ``.sps`` file.

    It starts on ``data``, a frame or a `Design`, which stays as it is. ``arguments`` become a file's local
    macros 1, 2 and so on. An error in the script raises `ShareError`.
    """
    out = io.StringIO()
    session = Session(out, echo=True)
    if isinstance(data, Design):
        if data.domain is not None:
            raise ShareError(
                "a script cannot start on a domain", "Pass the whole design, and select with `if`."
            )
        session.adopt(data)
    elif data is not None:
        session.load(Dataset.of(data))
    if isinstance(script, Path):
        run_file(session, script, arguments)
    elif arguments or (len(script.split()) == 1 and Path(script.strip()).suffix.lower() in _SUFFIXES):
        raise ShareError(
            "the script is text, and not a file", f"For a file, pass Path({script.strip()[:60]!r})."
        )
    else:
        run_source(session, Source("<script>", script))
    results = [result for entry in session.entries for result in entry.results]
    return Run(results, out.getvalue(), session.data, _design(session))


def _design(session: Session) -> Design | None:
    try:
        return session.declared_design() if session.declared else None
    except ShareError:  # the script has dropped what the design needs
        return None
