"""The script languages: grammars, typed commands, the interpreter and the tools.

The public API is `run`.
"""

from typing import TYPE_CHECKING, Any

from sharestat.dsl.syntax.dialects import RUNNERS

if TYPE_CHECKING:
    from sharestat.dsl.tools.run import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    """Import `run` on first use, which keeps start-up short."""
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sharestat.dsl.tools.run import run

    return run


def _run_spss(session: Any, source: Any) -> None:
    from sharestat.dsl.spss import run_syntax

    run_syntax(session, source)


RUNNERS[".sps"] = _run_spss
