"""Results in the JSON format that programs read."""

import json
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from sharestat.dsl.runtime.session import Entry
from sharestat.engine.result.result import Result

FORMAT = 1
_ON_ONE_LINE = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def json_results(
    entries: Sequence[Entry],
    *,
    timings: bool = False,
    extra: Mapping[Entry, Any] | None = None,
    steps: Sequence[Mapping[str, Any]] | None = None,
) -> str:
    """One entry per command that yielded statistics, or with ``timings`` per command.

    ``extra`` adds fields to some entries, and ``steps`` has the verdicts on the data steps.
    """
    results = [
        _entry(entry) | ({"seconds": entry.seconds} if timings else {}) | (extra or {}).get(entry, {})
        for entry in entries
        if entry.results or timings
    ]
    checked = {} if steps is None else {"steps": list(steps)}
    return _laid_out({"format": FORMAT, "results": results} | checked, "\n") + "\n"


def _laid_out(value: Any, newline: str) -> str:
    """Indented JSON with each row of a table on one line, which is also much faster to write."""
    if not value or not isinstance(value, dict | list) or (isinstance(value, dict) and "term" in value):
        return _ON_ONE_LINE(value)
    inner = newline + " "
    if isinstance(value, list):
        return f"[{','.join(inner + _laid_out(item, inner) for item in value)}{newline}]"
    items = (f"{inner}{_ON_ONE_LINE(str(key))}: {_laid_out(item, inner)}" for key, item in value.items())
    return f"{{{','.join(items)}{newline}}}"


def _entry(entry: Entry) -> dict[str, Any]:
    """A command that made several tables lists all their rows; ``tables`` says which are whose."""
    tables = [_table(result) for result in entry.results]
    stats = {name: value for table in tables for name, value in table["stats"].items()}
    merged: dict[str, Any] = {
        "line": entry.text.line,
        "command": " ".join(entry.text.value.split()),
        "rows": [row for table in tables for row in table["rows"]],
        "stats": {name: v for name, v in stats.items() if all(t["stats"].get(name, v) == v for t in tables)},
        "notes": list(dict.fromkeys([*entry.notes, *(note for table in tables for note in table["notes"])])),
    }
    if len(tables) == 1:
        return merged | {name: value for name, value in tables[0].items() if name not in merged}
    return merged | ({"tables": [table | {"rows": len(table["rows"])} for table in tables]} if tables else {})


def _table(result: Result) -> dict[str, Any]:
    stats = {name: _plain(value) for name, value in result.stats.items()}
    table = {"title": result.title, "rows": _rows(result), "stats": stats, "notes": list(result.notes)}
    table |= {"design": result.design} if result.design else {}
    table |= {"totals": _rows(result.totals)} if result.totals else {}
    return table | ({"parts": [_table(part) for part in result.parts]} if result.parts else {})


def _rows(result: Result) -> list[dict[str, Any]]:
    values = {
        name: [_plain(v) for v in np.asarray(column).tolist()] for name, column in result.values.items()
    }
    rows = []
    for row, term in enumerate(result.terms):
        levels = {**result.within, **{name: keys[row] for name, keys in result.levels.items()}}
        for name, cells in result.crossings.items():
            if levels[name] in cells:
                levels |= cells[levels.pop(name)]  # type: ignore[index]
        known = {name: None if key == "." else _plain(key) for name, key in levels.items() if key is not None}
        rows.append({"term": term, "levels": known, **{name: column[row] for name, column in values.items()}})
    return rows


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return (
            None
            if not isfinite(value)
            else int(value)
            if value.is_integer() and abs(value) < 2**53
            else value
        )
    return value
