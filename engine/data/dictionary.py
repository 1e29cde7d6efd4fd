"""What describes variables, as values fit for JSON, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from sharestat.engine.data.column import Level, Meta

META_FIELDS = tuple(field.name for field in fields(Meta))


def meta_fields(meta: Meta, names: Iterable[str] = META_FIELDS) -> dict[str, Any]:
    """Those of the named fields that are set."""
    values = {name: getattr(meta, name) for name in names}
    return {name: list(v.items()) if isinstance(v, Mapping) else v for name, v in values.items() if v}


def with_meta_fields(meta: Meta, content: Mapping[str, Any]) -> Meta:
    """The inverse of `meta_fields`. Fields that it does not know are left out."""
    return replace(
        meta, **{name: _READERS.get(name, str)(content[name]) for name in META_FIELDS if name in content}
    )


def labels_from(pairs: Iterable[tuple[Any, Any]]) -> dict[Level, str]:
    """Value labels from pairs of a value and its label."""
    return {_level(key): str(text) for key, text in pairs}


def _level(value: Any) -> Level:
    return value if isinstance(value, str) else float(value)


_READERS: dict[str, Any] = {
    "value_labels": labels_from,
    "missing_codes": lambda pairs: {int(tag): float(code) for tag, code in pairs},
    "missing_ranges": lambda pairs: tuple((_level(low), _level(high)) for low, high in pairs),
    "former_codes": lambda pairs: {float(code): str(name) for code, name in pairs},
    "by_position": bool,
}
