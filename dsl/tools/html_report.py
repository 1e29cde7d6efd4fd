"""One self-contained HTML page: the script, its tables and plots, and what is needed to repeat it."""

import platform
from base64 import b64encode
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.output.graphs.memory import DRAWN, Picture
from sharestat.dsl.declarations.unwritten import Unwritten
from sharestat.dsl.runtime.session import Entry, Session
from sharestat.dsl.tools.script_comments import passages
from sharestat.engine.result.display.markup import STYLE, html
from sharestat.engine.result.display.table import Printable

_MOST_CONTENTS = 100
_LIBRARIES = ("sharestat", "numpy", "scipy", "pandas", "pyreadstat")


def html_report(
    session: Session,
    *,
    timings: bool = False,
    extra: Mapping[Entry, Any] | None = None,
    steps: Sequence[Mapping[str, Any]] | None = None,
) -> str:
    """``extra`` holds each entry's verdict, and ``steps`` those on the data steps, as in the JSON results."""
    verdicts = extra or {}
    versions = {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}
    for verdict in verdicts.values():
        versions |= verdict["validation"]["versions"]
    seeds = [entry for entry in session.entries if entry.text.value.split()[:2] == ["set", "seed"]]
    parts = list(_parts(session, verdicts, timings))
    return _template().render(
        style=STYLE,
        title=Path(session.scripts[0].name).name if session.scripts else "sharestat",
        date=date.today().isoformat(),
        timings=timings,
        parts=parts,
        contents=_contents(parts),
        data_steps=steps or (),
        unwritten=session.state(Unwritten).files,
        tally=Counter(verdict["verdict"] for verdict in verdicts.values()),
        scripts=list({script.name: script for script in session.scripts}.values()),
        seeds=", ".join(f"{e.text.value.split()[-1]} (line {e.text.line})" for e in seeds)
        or f"{session.seed} (the default)",
        versions=versions,
        inputs=[(str(path), (session.checksums or {}).get(path)) for path in session.inputs],
    )


def _template() -> Any:
    from jinja2 import Environment, FileSystemLoader

    loader = FileSystemLoader(Path(__file__).parent / "templates")
    environment = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template("report.html.j2")


def _parts(session: Session, verdicts: Mapping[Entry, Any], timings: bool) -> Iterator[dict[str, Any]]:
    """Comments and commands in order. A command with no output is shown only after a comment on it."""
    waiting = {script: passages(script) for script in session.scripts}
    commented, seen = False, set()
    for entry in session.entries:
        own, place = waiting.get(entry.text.source, []), (entry.text.source, entry.text.offsets[0])
        while own and own[0].offset <= place[1]:
            yield {"passage": own.pop(0)}
            commented = True
        if timings or _has_output(entry) or (commented and place not in seen):
            yield _step(entry) | verdicts.get(entry, {})
        commented = commented and not _has_output(entry)
        seen.add(place)
    for script in session.scripts[:1]:
        yield from ({"passage": passage} for passage in waiting[script])


def _contents(parts: Sequence[Mapping[str, Any]]) -> list[tuple[int, str, int]]:
    """Each heading with its part's number and its level; in a script with none, each table and figure."""
    found = [
        (i, own.text, own.level) for i, part in enumerate(parts) if (own := part.get("passage")) and own.level
    ]
    return (
        found or [(i, part["title"], 1) for i, part in enumerate(parts) if part.get("title")][:_MOST_CONTENTS]
    )


def _has_output(entry: Entry) -> bool:
    return bool(entry.results or entry.notes or entry.printed or entry.attachments)


def _step(entry: Entry) -> dict[str, Any]:
    every = (*entry.results, *entry.attachments)
    grids = [grid for own in every if isinstance(own, Printable) for grid in own.grids()]
    pictures, notes = [], list(entry.notes)
    for picture in (own for own in every if isinstance(own, Picture)):
        try:
            pictures.append({"title": picture.title, "data": b64encode(picture.svg).decode()})
        except ValueError as error:  # a chart is first drawn here
            notes.append(f"The graph could not be drawn: {error}")
    titles = [*(grid.title for grid in grids), *(picture["title"] for picture in pictures)]
    return {
        "line": entry.text.line,
        "command": " ".join(entry.text.value.split()),
        "title": next(filter(None, titles), ""),
        "seconds": entry.seconds,
        "printed": "\n".join(line for line in entry.printed if line is not DRAWN),
        "notes": notes,
        "tables": "".join(map(html, grids)),
        "pictures": pictures,
    }
