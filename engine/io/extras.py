"""What a format has no place for, as versioned JSON in a corner that it leaves to programs."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.dictionary import labels_from
from sharestat.engine.data.stacked import marked

VERSION = 1
KEY = "sharestat"


def dumps(content: Mapping[str, Any]) -> str:
    return json.dumps({"version": VERSION, **content}, separators=(",", ":"))


def loads(text: str | bytes | None) -> dict[str, Any]:
    content = json.loads(text) if text else {"version": VERSION}
    if content.pop("version") != VERSION:
        raise ShareError("the file was saved by a newer sharestat", "Upgrade sharestat to read it.")
    return content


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
        label_sets={name: labels_from(pairs) for name, pairs in content.get("label_sets", {}).items()},
        characteristics={key: str(text) for key, text in content.get("characteristics", {}).items()},
    )


class Losses:
    """Gathers what a writer could not keep, as one note per kind."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, str], list[str]] = {}

    def add(self, message: str, name: str, kind: str = "") -> None:
        """``{}`` in the message stands for the variables. With a ``kind``, it gives a `Note` about them."""
        self._names.setdefault((message, kind), []).append(name)

    def notes(self) -> list[str]:
        notes: list[str] = []
        for (message, kind), names in self._names.items():
            text = message.format(listing(dict.fromkeys(names), 5))
            notes.append(Note(text, kind, " ".join(dict.fromkeys(names))) if kind else text)
        return notes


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
        "characteristics": any(not key.startswith("_dta[_svy") for key in marked(data, None).characteristics),
    }
    lost = [what for what, there in present.items() if there and what not in holds]
    return (
        [f"A {suffix} file does not keep the {', '.join(lost)}; .dta, .sav and .parquet do."] if lost else []
    )
