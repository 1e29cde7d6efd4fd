"""What pandas has no place for, such as labels and the mark of imputations, in ``DataFrame.attrs``.

pandas keeps ``attrs`` when a column is overwritten, so labels are believed only while their column still
holds the codes that they were written for.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dictionary import labels_from, meta_fields, with_meta_fields

KEY, VERSION = "sharestat", 1
_MOST_CODES = 100
"""A labelled variable with more values is an amount, whose labels are those of a few special codes."""
_WITNESSES, _SAMPLED = 5, 2_000


@dataclass(frozen=True)
class Attributes:
    """The description of some data. ``counts`` has the frequencies of each labelled variable's codes."""

    metas: Mapping[str, Meta] = field(default_factory=dict)
    label: str = ""
    label_sets: Mapping[str, Mapping[Level, str]] = field(default_factory=dict)
    characteristics: Mapping[str, str] = field(default_factory=dict)
    counts: Mapping[str, Mapping[Level, int]] = field(default_factory=dict)
    origin: _Origin | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Attributes:
        """Those that a frame carries."""
        text = frame.attrs.get(KEY)
        if not isinstance(text, str):
            return cls()
        return replace(_parsed(str(text)), origin=text.origin if isinstance(text, _Text) else None)

    def attach(self, frame: pd.DataFrame, columns: Mapping[str, Column]) -> None:
        """Put them on a frame that was just made of ``columns``."""
        labelled = [name for name, meta in self.metas.items() if meta.value_labels]
        counts = {name: _counts(columns[name].values) for name in labelled}
        content = {
            "columns": {name: own for name, meta in self.metas.items() if (own := meta_fields(meta))},
            "label": self.label,
            "label_sets": {name: list(labels.items()) for name, labels in self.label_sets.items()},
            "characteristics": dict(self.characteristics),
            "counts": {name: list(own.items()) for name, own in counts.items() if len(own) <= _MOST_CODES},
        }
        if any(content.values()):
            text = _Text(json.dumps({"version": VERSION, **content}, separators=(",", ":")))
            kept = [*list(columns)[:_WITNESSES], *labelled] if labelled else []
            text.origin = _Origin(frame.index, {name: columns[name] for name in kept})
            frame.attrs[KEY] = text

    def meta_of(self, name: str, frame: pd.DataFrame) -> Meta:
        """What is still true of a column of the frame."""
        meta = self.metas[name]
        return Meta(meta.label) if meta.value_labels and self._recoded(name, frame) else meta

    def _recoded(self, name: str, frame: pd.DataFrame) -> bool:
        series = frame[name]
        if series.dtype.kind == "b" and not set(self.counts.get(name, ())) <= {0, 1}:
            return True
        if name not in self.counts:
            return False
        before, now = self.counts[name], _comparable(series)
        if self.origin and (pairs := self.origin.same_rows(frame, besides=name)):
            return _moved(self.origin.columns[name].values[pairs[0]], now[pairs[1]])
        after = _counts(now)
        if after.keys() - before.keys() - self.metas[name].value_labels.keys():
            return True
        if after == before or sum(after.values()) != sum(before.values()):
            return False
        return bool(before.keys() - after.keys()) or sorted(after.values()) == sorted(before.values())


class _Text(str):
    """JSON, which pandas can write to Parquet. In memory it also knows the values that it describes."""

    origin: _Origin | None = None

    def __deepcopy__(self, _memo: object) -> _Text:
        return self  # pandas copies attrs at every step

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


@dataclass(frozen=True, eq=False)
class _Origin:
    """A frame's index, its labelled columns and a few others, as they were handed out."""

    index: pd.Index
    columns: Mapping[str, Column]
    _keys: dict[tuple[str, ...], pd.Series] = field(default_factory=dict)

    def same_rows(self, frame: pd.DataFrame, *, besides: str) -> tuple[Ints, Ints] | None:
        """Where some rows were and where they are now: by the index, or else by the first columns' values."""
        if (rows := self._by_index(frame, besides)) is not None:
            return rows, np.arange(len(frame))
        names = tuple(name for name in list(self.columns)[:_WITNESSES] if name != besides and name in frame)
        some = np.arange(0, len(frame), max(len(frame) // _SAMPLED, 1))
        for own in [names, *((name,) for name in names)] if names else ():
            if own not in self._keys:
                keys = pd.Series(_hashed([self.columns[name].values for name in own])).drop_duplicates(
                    keep=False
                )
                self._keys[own] = pd.Series(keys.index, index=keys.to_numpy())
            found = self._keys[own].index.get_indexer(
                _hashed([_comparable(frame[name].iloc[some]) for name in own])
            )
            if 2 * np.count_nonzero(found >= 0) > len(some):
                return self._keys[own].to_numpy()[found[found >= 0]], some[found >= 0]
        return None

    def _by_index(self, frame: pd.DataFrame, besides: str) -> Ints | None:
        """Where each row of the frame was, if other columns bear out what its index says."""
        if not self.index.is_unique or frame.index.nlevels != self.index.nlevels:
            return None
        rows = self.index.get_indexer(frame.index)
        if (rows < 0).any():
            return None
        some = slice(None, None, max(len(rows) // _SAMPLED, 1))
        verdicts = []
        for name in (name for name in self.columns if name != besides and name in frame):
            then = self.columns[name].take(rows[some])
            if len(then.factor[1]) > 1:
                now = _comparable(frame[name].iloc[some])
                verdicts.append(bool(((now == then.values) | then.missing | pd.isna(now)).all()))
            if len(verdicts) == _WITNESSES:
                break
        return rows if 2 * sum(verdicts) > len(verdicts) else None


def _comparable(series: pd.Series) -> Array:
    return series.to_numpy(np.float64 if series.dtype.kind in "biuf" else object, na_value=np.nan)


def _hashed(columns: list[Array]) -> Array:
    """A number for each row's values. Missing values of every kind hash alike."""
    plain = (
        np.where(pd.isna(values), "" if values.dtype == object else np.nan, values) for values in columns
    )
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(plain))), index=False).to_numpy()


def _counts(values: Array) -> dict[Level, int]:
    counts = pd.Series(values, copy=False).value_counts(sort=False).iloc[: _MOST_CODES + 2]
    return {
        value: count
        for value, count in zip(counts.index.tolist(), counts.tolist(), strict=True)
        if value != ""
    }


def _moved(before: Array, after: Array) -> bool:
    """Whether most rows of some code now hold another. Corrections, and missing values, move no code."""
    both = ~pd.isna(before) & ~pd.isna(after)
    stayed = pd.Series(before[both] == after[both])
    return not stayed.all() and bool((stayed.groupby(before[both]).mean() < 0.5).any())


@lru_cache(maxsize=4)
def _parsed(text: str) -> Attributes:
    try:
        content = json.loads(text)
        known = content["version"] == VERSION
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        remedy = f"Upgrade sharestat, or drop the labels with: del frame.attrs[{KEY!r}]"
        raise ShareError("the frame's labels were not written by this version of sharestat", remedy)
    return Attributes(
        {name: with_meta_fields(Meta(), own) for name, own in content["columns"].items()},
        content["label"],
        {name: labels_from(pairs) for name, pairs in content["label_sets"].items()},
        content["characteristics"],
        {name: dict(pairs) for name, pairs in content["counts"].items()},
    )
