"""Rewriting a Stata or SPSS file as a ``.share`` script with the same results."""

from pathlib import Path

from sharestat.dsl.runtime.interpreter import read_script
from sharestat.dsl.tools.check import check_file
from sharestat.engine.base.errors import ShareError, counted


def translate_file(path: Path, encoding: str | None = None) -> str:
    """The script's text. A file with a command that would not run is refused."""
    suffix = path.suffix.lower()
    if suffix not in (".do", ".sps"):
        raise ShareError(f"{path} is not a .do or .sps file", "Only those need translating.")
    if problems := check_file(path, encoding)[0]:
        first = problems[0]
        more = f"\n`sharestat check {path}` lists all {counted(len(problems), 'problem')}." * (
            len(problems) > 1
        )
        raise first.place.error(first.cause, first.remedy + more, kind=first.kind)
    source = read_script(path, encoding)
    if suffix == ".sps":
        from sharestat.dsl.spss import translate_syntax

        body = translate_syntax(source)
    else:
        from sharestat.dsl.stata.translate import translate_do_file

        body = translate_do_file(source)
    return f"// Translated from {' '.join(path.name.split())} by sharestat.\n\n{body.rstrip()}\n"
