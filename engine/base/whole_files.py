"""Writing files whole or not at all."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sharestat.engine.base.errors import ShareError


@contextmanager
def whole_file(path: str | Path, *, replace: bool) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, which takes its place only if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise ShareError(f"{path} is a folder", "Give a file name.", str(path))
    if target.exists() and not replace:
        raise ShareError(
            f"file {path} already exists",
            "Add the option replace to overwrite it.",
            str(path),
            kind="file exists",
        )
    if not target.parent.is_dir():
        raise ShareError(
            f"folder {target.parent} does not exist",
            "Create it, or save elsewhere.",
            str(path),
            kind="cannot write",
        )
    if target.exists() and not target.is_file():
        raise ShareError(f"{path} is not a regular file", "Give the name of an ordinary file.", str(path))
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise ShareError(
            f"file {path} is read-only",
            "Save under another name, or allow writing.",
            str(path),
            kind="cannot write",
        )
    target = target.resolve()
    scratch = target.with_name(f".{os.getpid()}-{target.name}")
    try:
        with _removed_if_killed(scratch):
            yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        cause = f"cannot write {path}: {error.strerror or error}"
        raise ShareError(
            cause, "Check the free space and permissions; no file was changed.", kind="cannot write"
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _removed_if_killed(scratch: Path) -> Iterator[None]:
    """A signal that ends the process runs no ``finally``, and so would leave a partial copy of the data."""
    numbers = [signal.SIGTERM, *([signal.SIGHUP] if hasattr(signal, "SIGHUP") else [])]
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {
        n: handler
        for n in numbers
        if is_main and (handler := signal.getsignal(n)) not in (None, signal.SIG_IGN)
    }

    def remove(number: int, _frame: object) -> None:
        scratch.unlink(missing_ok=True)
        signal.signal(number, earlier[signal.Signals(number)])
        signal.raise_signal(number)

    for number in earlier:
        signal.signal(number, remove)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def write_text(path: str | Path, text: str, *, replace: bool) -> None:
    """Write UTF-8 text whole or not at all."""
    with whole_file(path, replace=replace) as scratch:
        scratch.write_text(text, encoding="utf-8")
