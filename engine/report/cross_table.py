"""Several variables down the side and one across the top, as statistical offices print them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sharestat.engine.data.column import Level
from sharestat.engine.report.columns import TOTAL, Cells, Column, Row, Wording
from sharestat.engine.result.result import Result


@dataclass
class Panels:
    """Gathers the cells of one-way and two-way results, with their margins, into a table's columns."""

    across: str | None
    cells: dict[Level, dict[Row, Cells]] = field(default_factory=dict)

    def add(self, result: Result, down: str, statistics: Mapping[str, str], *, total: bool = True) -> None:
        """``statistics`` maps the table's names to the result's columns. ``total`` keeps the last row."""
        for part in filter(None, (result, result.totals)):
            absent = [None] * len(part)
            pairs = zip(
                part.levels.get(down, absent), part.levels.get(self.across or "", absent), strict=True
            )
            for i, (level, key) in enumerate(pairs):
                if level is None and not total:
                    continue
                row = Row(((down, TOTAL if level is None else level),))
                own = self.cells.setdefault(TOTAL if key is None else key, {}).setdefault(row, {})
                whole = (
                    "se" in part.values
                    and not part.values["se"][i] > 0
                    and part.values["estimate"][i] in (1, 100)
                )
                shown = {
                    name: c for name, c in statistics.items() if c == "estimate" or not whole
                }  # 100% has no error
                own |= {name: float(part.values[c][i]) for name, c in shown.items() if c in part.values}

    def accumulate(self, down: str, statistic: str) -> None:
        """Turn a statistic into its running sum down each column; the total has none."""
        for rows in self.cells.values():
            rows.get(Row(((down, TOTAL),)), {}).pop(statistic, None)
            running = 0.0
            for row, cells in rows.items():
                if row.parts[0][0] == down and statistic in cells:
                    cells[statistic] = running = running + float(cells[statistic])

    def columns(self, wording: Wording) -> Sequence[Column]:
        keys = sorted(self.cells, key=lambda key: (key == TOTAL, isinstance(key, str), key))
        titles = [wording.level(self.across, key) if self.across else "" for key in keys]
        return [
            Column(self.cells[key], title, wording=wording) for key, title in zip(keys, titles, strict=True)
        ]
