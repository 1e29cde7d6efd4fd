"""One self-contained HTML page: the script, its tables and plots, and what is needed to repeat it."""

import platform
from base64 import b64encode
from collections import Counter
from collections.abc import Mapping
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sharestat.dsl.runtime.session import Entry, Session
from sharestat.engine.report.documents import html
from sharestat.engine.result.display.markup import STYLE

_LIBRARIES = ("sharestat", "numpy", "scipy", "pandas", "pyreadstat")


def html_report(session: Session, *, timings: bool = False, extra: Mapping[Entry, Any] | None = None) -> str:
    """``extra`` holds each entry's verdict, as in the JSON results."""
    verdicts = extra or {}
    versions = {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}
    for verdict in verdicts.values():
        versions |= verdict["validation"]["versions"]
    seeds = [entry for entry in session.entries if entry.text.value.split()[:2] == ["set", "seed"]]
    return _template().render(
        style=STYLE,
        title=Path(session.scripts[0].name).name if session.scripts else "sharestat",
        date=date.today().isoformat(),
        timings=timings,
        steps=[
            _step(entry) | verdicts.get(entry, {})
            for entry in session.entries
            if timings or _has_output(entry)
        ],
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


def _has_output(entry: Entry) -> bool:
    return bool(entry.results or entry.notes or entry.printed or entry.attachments)


def _step(entry: Entry) -> dict[str, Any]:
    return {
        "line": entry.text.line,
        "command": " ".join(entry.text.value.split()),
        "seconds": entry.seconds,
        "printed": "\n".join(entry.printed),
        "notes": entry.notes,
        "tables": html(entry.results),
        "pictures": [{"title": p.title, "data": b64encode(p.svg).decode()} for p in entry.attachments],
    }
