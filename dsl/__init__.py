"""The script languages: grammars, typed commands, the interpreter and the tools."""

from typing import Any

from sharestat.dsl.syntax.dialects import RUNNERS


def _run_spss(session: Any, source: Any) -> None:
    from sharestat.dsl.spss import run_syntax

    run_syntax(session, source)


RUNNERS[".sps"] = _run_spss
