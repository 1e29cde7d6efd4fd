"""What a format has no place for, as versioned JSON in a corner that it leaves to programs."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level, Meta
from sharestat.engine.data.dataset import Dataset

VERSION = 1
KEY = "sharestat"


def dumps(content: Mapping[str, Any]) -> str:
    return json.dumps({"version": VERSION, **content}, separators=(",", ":"))


def loads(text: str | bytes | None) -> dict[str, Any]:
    content = json.loads(text) if text else {"version": VERSION}
    if content.pop("version") != VERSION:
        raise ShareError("the file was saved by a newer sharestat", "Upgrade sharestat to read it.")
    return content


def meta_fields(meta: Meta, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named fields that are set, fit for JSON."""
    fields = {name: getattr(meta, name) for name in names}
    return {name: list(v.items()) if isinstance(v, Mapping) else v for name, v in fields.items() if v}


def with_meta_fields(meta: Meta, content: Mapping[str, Any]) -> Meta:
    """The inverse of `meta_fields`."""
    changes: dict[str, Any] = {
        key: str(content[key]) for key in ("label", "label_name", "format") if key in content
    }
    if "value_labels" in content:
        changes["value_labels"] = _labels(content["value_labels"])
    if "missing_codes" in content:
        changes["missing_codes"] = {int(tag): float(code) for tag, code in content["missing_codes"]}
    if "missing_ranges" in content:
        changes["missing_ranges"] = tuple((_level(a), _level(b)) for a, b in content["missing_ranges"])
    return replace(meta, **changes)


def data_fields(data: Dataset) -> dict[str, Any]:
    """What describes the data as a whole, fit for JSON."""
    sets = {name: list(labels.items()) for name, labels in data.label_sets.items()}
    fields = {"label": data.label, "label_sets": sets, "characteristics": dict(data.characteristics)}
    return {name: value for name, value in fields.items() if value}


def with_data_fields(data: Dataset, content: Mapping[str, Any]) -> Dataset:
    """The inverse of `data_fields`."""
    return replace(
        data,
        label=str(content.get("label", data.label)),
        label_sets={name: _labels(pairs) for name, pairs in content.get("label_sets", {}).items()},
        characteristics={key: str(text) for key, text in content.get("characteristics", {}).items()},
    )


class Losses:
    """Gathers what a writer could not keep, as one note per kind."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def add(self, message: str, name: str) -> None:
        """``{}`` in the message stands for the variables."""
        self._names.setdefault(message, []).append(name)

    def notes(self) -> list[str]:
        return [message.format(listing(dict.fromkeys(names), 5)) for message, names in self._names.items()]


def unsaved(data: Dataset, suffix: str, *, holds: Iterable[str] = ()) -> list[str]:
    """The note for a format that holds little besides values."""
    metas = [data[name].meta for name in data.names]
    present = {
        "variable labels": any(meta.label for meta in metas),
        "value labels": any(meta.value_labels for meta in metas),
        "user-missing codes": any(meta.missing_ranges for meta in metas),
        "display formats": any(meta.format for meta in metas),
        "dataset label": bool(data.label),
        "declared design": any(key.startswith("_dta[_svy") for key in data.characteristics),
        "characteristics": any(not key.startswith("_dta[_svy") for key in data.characteristics),
    }
    lost = [what for what, there in present.items() if there and what not in holds]
    return (
        [f"A {suffix} file does not keep the {', '.join(lost)}; .dta, .sav and .parquet do."] if lost else []
    )


def _level(value: Any) -> Level:
    return value if isinstance(value, str) else float(value)


def _labels(pairs: Iterable[tuple[Any, Any]]) -> dict[Level, str]:
    return {_level(key): str(text) for key, text in pairs}
