"""A chart as a value: marks in panels, with axes and a legend. `drawing` turns it into a figure."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sharestat.engine.base.arrays import Floats

MarkKind = Literal[
    "points", "line", "connected", "step", "area", "bars", "spikes", "caps", "band", "step band", "boxes"
]


@dataclass(frozen=True, eq=False)
class Mark:
    """Values ``y`` at places ``x``. Bars and ranges run from ``low`` to ``y``."""

    kind: MarkKind
    x: Floats
    y: Floats
    low: Any = 0.0
    series: int = 0
    """Marks of one series share a colour and a symbol."""
    label: str = ""
    """Its words in the legend; with none it is left out."""
    keys: tuple[int, ...] = ()
    """The numbers by which Stata's ``legend()`` knows it."""
    width: Any = 0.8
    horizontal: bool = False
    """Whether the places run down and the values across."""
    second: bool = False
    """Whether it is measured on the second vertical axis."""
    texts: Sequence[str] = ()
    """Words beside each point or bar."""
    look: Mapping[str, Any] = field(default_factory=dict)
    """``color``, ``linestyle`` or ``marker``, in place of the series' own."""
    boxes: Sequence[Mapping[str, Any]] = ()
    """For boxes, their figures as matplotlib's ``bxp`` takes them."""


@dataclass(frozen=True)
class Axis:
    title: str = ""
    ticks: Mapping[float, str | None] | None = None
    """Places with their words, or None for the number."""
    categories: bool = False
    """Whether the ticks name categories, and so need no grid."""
    headings: Mapping[float, str] = field(default_factory=dict)
    """Names for groups of categories."""
    log: bool = False
    covers: Sequence[float] = ()
    """Values that it must reach."""
    reverse: bool = False
    lines: Sequence[float] = ()
    angle: float | None = None
    format: Callable[[float], str] | None = None
    whole: bool = False
    """Whether only whole numbers make sense as ticks."""
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    """Those of its variable, for ticks that ask for them."""


@dataclass(frozen=True)
class Panel:
    marks: Sequence[Mark]
    title: str = ""
    x: Axis | None = None
    y: Axis | None = None
    """Axes of its own, in place of the chart's."""


@dataclass(frozen=True)
class Legend:
    shown: bool | None = None
    """By default, where there are several series."""
    title: str = ""
    entries: Sequence[tuple[int, str | None]] | None = None
    """The keys to show, in order, each with other words or None."""
    words: Mapping[int, str] = field(default_factory=dict)
    columns: int | None = None
    place: Literal["below", "right"] = "below"


@dataclass(frozen=True)
class Chart:
    panels: Sequence[Panel]
    x: Axis = Axis()
    y: Axis = Axis()
    title: str = ""
    subtitle: str = ""
    note: str = ""
    legend: Legend = Legend()
    columns: int | None = None
    size: tuple[float | None, float | None] = (None, None)
    """Width and height in inches; by default they follow the contents."""
    shared: tuple[bool, bool] = (True, True)
    """Whether the panels have one scale across, and one down."""
    texts: Sequence[tuple[float, float, str]] = ()
    second: Axis | None = None
    """A second vertical axis, on the right."""
    parts: Sequence[Chart] = ()
    """Charts side by side, in place of panels."""

    def turned(self) -> Chart:
        """With the places running down and the values across, or back again."""
        panels = [
            replace(p, marks=[replace(m, horizontal=not m.horizontal) for m in p.marks], x=p.y, y=p.x)
            for p in self.panels
        ]
        return replace(self, panels=panels, x=self.y, y=self.x, shared=self.shared[::-1])
