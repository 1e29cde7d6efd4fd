"""Finding and reading scripts, and the .ado files of a project's own commands."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from sharestat.dsl.declarations.declare import command_names, find
from sharestat.dsl.declarations.unavailable import known, substitutes
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.io.decoding import decode, read_bytes
from sharestat.engine.syntax.source import Source

_ENCODING_LINE = re.compile(rb"\s*(?:\*+|//)\s*Encoding:\s*([-\w]+)", re.IGNORECASE)


@dataclass
class AdoPath:
    """Where .ado files are looked for, before and after the working folder."""

    before: list[Path] = field(default_factory=list)
    after: list[Path] = field(default_factory=list)


def read_script(path: Path, encoding: str | None = None) -> Source:
    """A script's text, with plain line ends.

    A byte-order mark decides its encoding, then ``encoding``, then a first line ``* Encoding: NAME.``
    """
    raw = read_bytes(path)
    if not encoding and (line := _ENCODING_LINE.match(raw)):
        with suppress(ShareError):  # an editor may have saved it in another, and left the line
            if line[1].lower() in (b"utf-8", b"utf8") or not _is_utf8(raw):
                return Source(str(path), decode(raw, line[1].decode(), str(path))[0].rstrip("\x1a"))
    text, guessed = decode(raw, encoding, str(path))
    note = (
        f"{path} is not in UTF-8, and was read as Latin-1 (Windows-1252). If letters look wrong, or text "
        "fails to match, give its encoding with --encoding or in a first line such as: * Encoding: cp1250."
    )
    return Source(str(path), text.rstrip("\x1a"), (note,) if guessed else ())


def _is_utf8(raw: bytes) -> bool:
    return raw.decode("utf-8", "ignore").encode() == raw


def script_path(session: Session, name: str) -> Path:
    """The file that ``do`` means: a name without an extension may be a .do or a .share file."""
    path = session.path(name)
    candidates = [path] if path.suffix else [Path(f"{path}.do"), Path(f"{path}.share"), path]
    if not (found := [candidate for candidate in candidates if candidate.is_file()]):
        raise ShareError(
            f"file {candidates[0]} not found",
            "Paths start from the working folder.",
            name,
            kind="file not found",
        )
    return found[0]


def ado_file(session: Session, name: str) -> Path | None:
    """The file that defines a command. One that is built in, or is skipped, is never looked for."""
    if _is_built_in(name):
        return None
    path = session.state(AdoPath)
    for folder in (*path.before, session.directory, *path.after):
        for candidate in (folder / f"{name}.ado", folder / name[0] / f"{name}.ado"):
            with suppress(OSError):
                if candidate.is_file():
                    return candidate
    return None


@lru_cache(maxsize=4096)
def _is_built_in(name: str) -> bool:
    skipped = (found := known((name,))) and not isinstance(found[0], str)
    return bool(skipped or find((name,)) or name in substitutes()) or any(
        own.split()[0] == name for own in command_names()
    )
