"""Data files inside .zip and .gz files."""

import gzip
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.io.decoding import existing

SUFFIXES = (".zip", ".gz")
_PIECE = 1 << 22


def archive_of(path: Path) -> Path | None:
    """The .zip or .gz file that a ``path`` is, or the .zip file that it leads into."""
    if path.suffix.lower() in SUFFIXES:
        return path
    return next((own for own in path.parents if own.suffix.lower() == ".zip" and own.is_file()), None)


@contextmanager
def unpacked(path: Path, is_data: Callable[[str], bool]) -> Iterator[Path]:
    """The file at ``path``, or a temporary copy of it if it is packed.

    A .zip file stands for its one member whose name ``is_data``; ``survey.zip/wave1.csv`` names a member.
    """
    if not (archive := archive_of(path)):
        yield existing(path)
        return
    with TemporaryDirectory(prefix="sharestat-") as folder:
        try:
            with ExitStack() as opened:
                source: Any
                if existing(archive).suffix.lower() == ".gz":
                    name, source = archive.stem, gzip.open(archive)  # noqa: SIM115
                else:
                    packed = opened.enter_context(zipfile.ZipFile(archive))
                    name = _member(packed, path.relative_to(archive).as_posix(), is_data)
                    source = packed.open(name)
                _copy(opened.enter_context(source), file := Path(folder, PurePosixPath(name).name))
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            remedy = "If it has a password, unpack it first. Otherwise it may be cut short: fetch it again."
            raise ShareError(f"{archive} cannot be unpacked", remedy, archive.name) from error
        yield file


def _member(packed: zipfile.ZipFile, wanted: str, is_data: Callable[[str], bool]) -> str:
    names = [
        name for name in packed.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")
    ]
    if wanted != ".":
        found = [name for name in names if name == wanted] or [n for n in names if n.endswith(f"/{wanted}")]
        if not found:
            raise unknown("file in the archive", wanted, names, kind="file not found")
    else:
        found = list(filter(is_data, names))
        found = [name for name in found if not name.lower().endswith(".txt")] or found
    if len(found) != 1:
        held = f"several data files: {listing(found, 5)}" if found else "no data file"
        cause = f"{packed.filename} holds {held}"
        raise ShareError(cause, f"Name one, as in {packed.filename}/{(found or names or ['data.csv'])[0]}.")
    return found[0]


def _copy(source: Any, file: Path) -> None:
    room = shutil.disk_usage(file.parent).free // 2
    with file.open("wb") as target:
        while piece := source.read(_PIECE):
            if (room := room - target.write(piece)) < 0:
                cause = f"{file.name} would take over half of the free space in {file.parents[1]}"
                raise ShareError(cause, "Unpack it on another disk, or set TMPDIR.")
