"""A sign-off form as Markdown or HTML. Whatever a user typed stays text in both."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import write_text


@dataclass(frozen=True)
class Requirement:
    words: str
    met: bool | None
    """None where a person must confirm it."""
    found: str = ""

    @property
    def status(self) -> str:
        return "to confirm" if self.met is None else "met" if self.met else "not met"


@dataclass(frozen=True)
class Section:
    title: str
    rows: Sequence[Sequence[str]]
    headings: Sequence[str] = ()


@dataclass(frozen=True)
class Form:
    title: str
    requirements: Sequence[Requirement]
    sections: Sequence[Section]

    @property
    def checklist(self) -> Section:
        rows = [(item.words, item.found, item.status) for item in self.requirements]
        return Section("ESS requirements", rows, ("Requirement", "Found", "Status"))

    def markdown(self) -> str:
        lines = [f"# {_escaped(self.title)}"]
        for section in (self.checklist, *self.sections):
            headings = section.headings or ("Item", "Entry")
            lines += ["", f"## {_escaped(section.title)}", "", _row(headings), "|---" * len(headings) + "|"]
            lines += map(_row, section.rows)
        return "\n".join(lines) + "\n"

    def html(self) -> str:
        from jinja2 import Environment

        source = Path(__file__).with_name("form.html.j2").read_text(encoding="utf-8")
        return Environment(autoescape=True, trim_blocks=True).from_string(source).render(form=self) + "\n"

    def save(self, path: str | Path, *, replace: bool = False) -> None:
        """Write Markdown or HTML, by the file's extension."""
        writers = {".md": self.markdown, ".markdown": self.markdown, ".html": self.html, ".htm": self.html}
        if (write := writers.get(Path(path).suffix.lower())) is None:
            raise ShareError(
                f"a form cannot be written as {Path(path).name}", "End the name in .md or .html."
            )
        write_text(path, write(), replace=replace)


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_escaped, cells))} |"


def _escaped(text: str) -> str:
    line = "".join(c if c.isprintable() else " " for c in text)
    line = re.sub(r"[\\`*_\[\]|#~$]|(?<=www)\.|:(?=//)", r"\\\g<0>", line)
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
