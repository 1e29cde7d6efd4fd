"""Panels, and a variable's value at another time of the same panel. Lags go by time, never by row."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Meta, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.terms.time_operators import Shift, split

_PANEL, _TIME, _DELTA = "_dta[_TSpanel]", "_dta[_TStvar]", "_dta[_TSdelta]"
_OLD_PANEL, _OLD_TIME = "_dta[iis]", "_dta[tis]"


@dataclass(frozen=True)
class Panel:
    """What `xtset` declares. It is kept in Stata's characteristics, and so travels in a .dta file."""

    id: str | None = None
    time: str | None = None
    delta: float = 1.0

    @classmethod
    def of(cls, data: Dataset) -> Panel:
        stored = data.characteristics
        panel = cls(
            stored.get(_PANEL) or stored.get(_OLD_PANEL),
            stored.get(_TIME) or stored.get(_OLD_TIME),
            _read_number(stored.get(_DELTA, "1")),
        )
        for name in (panel.id, panel.time):
            if name and name not in data:
                cause = f"the panel was declared with {name}, which is no longer in the data"
                raise ShareError(cause, "Declare it again with `xtset`.", kind="unknown name")
        return panel

    def stored_in(self, data: Dataset) -> Dataset:
        """The data with this declaration; an empty one clears it."""
        delta = _stata_hexadecimal(self.delta) if self.time else None
        own = {_PANEL: self.id, _OLD_PANEL: self.id, _TIME: self.time, _OLD_TIME: self.time, _DELTA: delta}
        every = {**data.characteristics, **own}
        return replace(data, characteristics={key: text for key, text in every.items() if text is not None})


class Timeline:
    """Finds the rows at other times. ``within`` names further keys, such as the number of an imputation."""

    def __init__(self, data: Dataset, panel: Panel, within: Sequence[str] = ()) -> None:
        if not panel.time:
            remedy = "Declare the panel and its time first, as in `xtset id wave`."
            raise ShareError("time-series operators need a time variable", remedy)
        self.data, self.panel, self.time = data, panel, data.numeric(panel.time)
        keys = [*within, *filter(None, [panel.id])]
        self.rows = np.flatnonzero(data.complete([*keys, panel.time]))
        self.group = Groups.of(data, keys).codes[self.rows]
        if (self.time[self.rows] % 1).any():
            cause = f"the time variable {panel.time} has values that are not whole numbers"
            raise ShareError(cause, "Number the waves, or round it.", panel.time)
        codes, self._times = data[panel.time].factor
        self._code = codes[self.rows]
        places = self.group * len(self._times) + self._code
        self._order = np.argsort(places, kind="stable")
        self._places = places[self._order]
        self._require_distinct()

    def earlier(self, lag: int) -> Ints:
        """For each row, the row of its panel ``lag`` periods before; -1 if there is none."""
        found = np.full(len(self.data), -1)
        if len(self.rows):
            wanted = self._times - lag * self.panel.delta
            code = np.minimum(np.searchsorted(self._times, wanted), len(wanted) - 1)
            places = self.group * len(wanted) + code[self._code]
            at = np.minimum(np.searchsorted(self._places, places), len(places) - 1)
            exists = (self._places[at] == places) & (self._times[code] == wanted)[self._code]
            found[self.rows[exists]] = self.rows[self._order[at[exists]]]
        return found

    def shifted(self, variable: str, shift: Shift) -> Column:
        """A variable under an operator. Lags and leads keep their value labels."""
        column = self.data[variable]
        if not (shift.differences or shift.seasons):
            return column.take_or_missing(self.earlier(shift.lag)).with_meta(label="")
        values = np.append(self.data.numeric(variable), np.nan)
        total = sum(times * values[self.earlier(lag)] for lag, times in shift.polynomial.items())
        return Column(np.where(np.isnan(total), np.nan, total), Meta())

    @cached_property
    def steps(self) -> Floats:
        """The time between each pair of neighbouring rows of a panel, in periods."""
        same = np.diff(self.group[self._order]) == 0
        return np.diff(self.time[self.rows[self._order]])[same] / self.panel.delta

    def _require_distinct(self) -> None:
        if len(repeats := np.flatnonzero(np.diff(self._places) == 0)):
            row, panel = self.rows[self._order[repeats[:1]]], self.panel
            names = [name for name in (panel.id, panel.time) if name]
            example = ", ".join(f"{name} = {level_text(self.data[name].values[row][0])}" for name in names)
            raise ShareError(
                f"repeated time values{' within a panel' if panel.id else ''}, in "
                f"{counted(len(repeats), 'row')} such as {example}",
                f"`duplicates list {' '.join(names)}` shows them. Declare any imputations first.",
                panel.time,
                kind="not unique",
            )


def with_shifted(data: Dataset, names: Iterable[str], within: Sequence[str] = ()) -> Dataset:
    """The data with a column for each name, such as ``L2.x``, that has an operator and is not there yet."""
    wanted = {name: split(name) for name in names if name not in data and split(name)[1] != name}
    if not wanted:
        return data
    timeline = Timeline(data, Panel.of(data), within)
    return data.assign({name: timeline.shifted(own, shift) for name, (shift, own) in wanted.items()})


def _read_number(text: str) -> float:
    try:
        return float.fromhex(_as_python_hexadecimal(text)) if "X" in text.upper() else float(text)
    except ValueError:
        cause = f"the data's stored delta, {text}, is not a number"
        raise ShareError(cause, "Declare the panel again with `xtset`.") from None


def _as_python_hexadecimal(text: str) -> str:
    digits, _, exponent = text.strip().upper().partition("X")
    return f"{digits}p{int(exponent, 16)}"


def _stata_hexadecimal(number: float) -> str:
    """Stata's format %21x."""
    digits, _, exponent = float(number).hex().removeprefix("0x").partition("p")
    return f"+{digits}X{int(exponent):+04x}"
