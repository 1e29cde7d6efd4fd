"""From the bytes of a text file to text, whatever program saved it."""

import codecs
import re
from pathlib import Path

from sharestat.engine.base.errors import ShareError, nearest

LEGACY = "cp1252"
"""What text that is not UTF-8 is taken to be. It extends Latin-1."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WIDE = {(1, 2, 3): "utf-32-le", (0, 1, 2): "utf-32-be", (1, 3): "utf-16-le", (0, 2): "utf-16-be"}
_WINDOWS = {byte: bytes([byte]).decode(LEGACY, "ignore") or chr(byte) for byte in range(128, 160)}
_OR_STRAY_BYTES = "sharestat-legacy"


def read_text(path: str | Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """A file's text with ``\\n`` line ends, and a note if its encoding had to be guessed.

    A byte-order mark decides, then ``encoding``. Otherwise UTF-16 and UTF-32 are known by their zero
    bytes, and whatever is not valid UTF-8 is read as Windows-1252.
    """
    return decode(read_bytes(path), encoding, str(path))


def read_bytes(path: str | Path) -> bytes:
    try:
        return existing(path).read_bytes()
    except OSError as error:
        raise ShareError(
            f"cannot read {path}: {error.strerror}",
            "Check its permissions.",
            str(path),
            kind="file not found",
        ) from None


def existing(path: str | Path) -> Path:
    """The path of a file that is there; else an error with the nearest name in its folder."""
    file = Path(path)
    try:
        if file.is_dir():
            raise ShareError(f"{path} is a folder", "Give a file name.", str(path))
        if file.is_file() or file.is_fifo():
            return file
        guess = nearest(file.name, (other.name for other in file.parent.iterdir()))
    except OSError:
        guess = None
    remedy = f"Did you mean {file.parent / guess}?" if guess else f"Paths start from {Path.cwd()}."
    raise ShareError(f"file {path} not found", remedy, str(path), kind="file not found")


def decode(raw: bytes, encoding: str | None, name: str) -> tuple[str, list[str]]:
    """`read_text` for bytes that were already read from the file ``name``."""
    notes = []
    given = codec(encoding) if encoding else None
    known = next((marked for mark, marked in _MARKS if raw.startswith(mark)), None) or given or _wide(raw)
    try:
        text = raw.decode(known or "utf-8")
    except UnicodeError as error:
        if known and known != "utf-8-sig":
            cause = f"{name} is not valid {known} text, at byte {getattr(error, 'start', 0) + 1:,}"
            raise ShareError(cause, "It is cut short or in another encoding; see encoding().", name) from None
        text = lenient(raw)
        sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        notes.append(legacy_note(name, sample.group() if sample else ""))
    if "\x00" in text:
        text = text.rstrip("\x00")
        if "\x00" in text:
            raise ShareError(f"{name} is not a text file", "Check its name and extension.", name)
    if "\r" in text:
        text = (
            re.sub(r"\r+\n|\r", "\n", text)
            if "\r\r" in text
            else text.replace("\r\n", "\n").replace("\r", "\n")
        )
    return text.lstrip("\ufeff").removesuffix("\x1a"), notes


def lenient(raw: bytes) -> str:
    """UTF-8 where the bytes are valid UTF-8, and Windows-1252 where they are not."""
    return raw.decode("utf-8", _OR_STRAY_BYTES)


def legacy_note(name: str, sample: str = "") -> str:
    example = f' ("{sample[:40]}")' if sample else ""
    return (
        f"{name} is not in UTF-8, and was read as Latin-1 (Windows-1252){example}. "
        "If letters look wrong, give another encoding(), such as cp1250."
    )


def codec(encoding: str) -> str:
    """Python's name for a text encoding."""
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        remedy = "Use a name such as utf-8, utf-16, latin1 or cp1250."
        raise ShareError(f"unknown encoding {encoding}", remedy, encoding) from None


def _wide(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, from where the zero bytes of ASCII characters fall."""
    head = raw[:4000]
    if b"\0" not in head:
        return None
    return _WIDE.get(tuple(i for i in range(4) if head[i::4].count(0) * 2 > len(head[i::4])))


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("latin-1").translate(_WINDOWS), error.end


codecs.register_error(_OR_STRAY_BYTES, _stray_bytes)
