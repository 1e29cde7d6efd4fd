"""The interactive prompt. An error leaves the data as they were."""

import os
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sharestat.dsl.runtime.interpreter import Exit, run_text
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.blocks import is_incomplete
from sharestat.dsl.tools.completion import completions
from sharestat.engine.base.errors import ShareError


def interact() -> bool:
    """Run commands until ``exit`` or the end of input. False if piped input had an error."""
    session, at_terminal = Session(keep_inputs=False), sys.stdin.isatty()
    if at_terminal:
        print(
            f"sharestat {version('sharestat')}. Try `sysuse share` or `help`; Tab completes, `exit` leaves."
        )
    read, clean = _terminal_reader(session) if at_terminal else lambda _prompt: input(), True
    while True:
        try:
            run_text(session, _whole_command(read))
        except (EOFError, Exit):
            return clean or at_terminal
        except KeyboardInterrupt:
            if not at_terminal:
                raise
            print("Interrupted. The data are as the last finished command left them.", file=sys.stderr)
        except ShareError as error:
            print(error, file=sys.stderr)
            clean = False


def _whole_command(read: Callable[[str], str]) -> str:
    text = read(". ")
    while is_incomplete(text):
        try:
            text += "\n" + read("> ")
        except EOFError:
            break  # running it says what is unfinished
    return text


def _terminal_reader(session: Session) -> Callable[[str], str]:
    from prompt_toolkit import PromptSession
    from prompt_toolkit.completion import Completer, Completion
    from prompt_toolkit.history import FileHistory, History, InMemoryHistory

    class Words(Completer):
        def get_completions(self, document: Any, _event: Any) -> Iterator[Completion]:
            word, candidates = completions(
                document.current_line_before_cursor, session.data.names, session.directory
            )
            return (Completion(candidate, -len(word)) for candidate in candidates)

    history: History
    try:
        path = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "sharestat/history"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
        history = FileHistory(path)
    except (OSError, RuntimeError):  # no usable home folder
        history = InMemoryHistory()
    prompt: PromptSession[str] = PromptSession(
        history=history, completer=Words(), complete_while_typing=False
    )
    return prompt.prompt
