"""Sharing a total out within bounds, and in whole numbers."""

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints

_TINY = 1e-9


def bounded_shares(total: float, measure: Floats, low: Floats, high: Floats, cost: Floats) -> Floats:
    """``clip(λ · measure, low, high)``, with the λ at which the shares cost ``total``."""
    if not (positive := measure > 0).any():
        return low
    # The cost is piecewise linear in λ, and bends where a share meets a bound.
    bends = np.concatenate([low[positive], high[positive]]) / np.tile(measure[positive], 2)
    bends = np.unique(bends)
    first, last = 0, len(bends) - 1

    def spent(bend: int) -> float:
        return float(cost @ np.clip(bends[bend] * measure, low, high))

    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if spent(middle) <= total else (first, middle)
    shares = np.clip((bends[first] + bends[last]) / 2 * measure, low, high)
    if (free := (shares > low) & (shares < high)).any():
        shares[free] *= (total - cost[~free] @ shares[~free]) / (cost[free] @ shares[free])
    return np.clip(shares, low, high)


def largest_remainders(exact: Floats, total: float, cost: Floats) -> Floats:
    """Round down, then up in the order of the remainders while ``total`` allows. Ties go to the first."""
    whole = np.floor(exact + _TINY)
    remainder = np.round(exact - whole, 8)
    order = np.argsort(-remainder, kind="stable")
    affordable = np.cumsum(cost[order]) <= total - cost @ whole + _TINY
    whole[order[affordable & (remainder[order] > 0)]] += 1
    return whole


def controlled_rounding(exact: Floats, row: Ints, column: Ints, rng: np.random.Generator) -> Floats:
    """Cox's (1987) unbiased controlled rounding of a table's cells, whose sum must be whole.

    Each cell, row total and column total goes to one of the whole numbers next to it, and each keeps its
    expectation. Fractional cells are the edges of a graph on rows and columns; mass moves round one cycle
    at a time, which changes no total, until an edge is whole.
    """
    rows, columns = int(row.max()) + 1, int(column.max()) + 1
    # A further row and column make every total whole.
    row_slack, column_slack = -np.bincount(row, exact) % 1, -np.bincount(column, exact) % 1
    values = np.concatenate([exact, row_slack, column_slack])
    heads = np.concatenate([row, np.arange(rows), np.full(columns, rows)])
    tails = rows + 1 + np.concatenate([column, np.full(rows, columns), np.arange(columns)])
    whole = np.floor(values + _TINY)
    fraction = (values - whole).tolist()
    graph: dict[int, dict[int, int]] = {}
    for edge in np.flatnonzero(values - whole > _TINY).tolist():
        head, tail = int(heads[edge]), int(tails[edge])
        graph.setdefault(head, {})[tail] = graph.setdefault(tail, {})[head] = edge
    for start in graph:
        while graph[start]:
            steps = _cycle(graph, start)
            _shift(fraction, [graph[a][b] for a, b in steps], rng)
            for a, b in steps:
                if not _TINY < fraction[graph[a][b]] < 1 - _TINY:
                    del graph[a][b], graph[b][a]
    return (whole + np.rint(fraction))[: len(exact)]


def _cycle(graph: dict[int, dict[int, int]], start: int) -> list[tuple[int, int]]:
    """The steps round a cycle; or one step, along an edge that only rounding error keeps fractional."""
    path, seen = [start], {start: 0}
    while True:
        here, before = path[-1], path[-2] if len(path) > 1 else None
        onward = next((node for node in reversed(graph[here]) if node != before), None)
        if onward is None:
            return [(path[-2], here)]
        if onward in seen:
            loop = path[seen[onward] :]
            return list(zip(loop, [*loop[1:], onward], strict=True))
        seen[onward] = len(path)
        path.append(onward)


def _shift(fraction: list[float], edges: list[int], rng: np.random.Generator) -> None:
    if len(edges) == 1:
        fraction[edges[0]] = round(fraction[edges[0]])
        return
    room = [1 - fraction[edge] if i % 2 else fraction[edge] for i, edge in enumerate(edges)]
    down, up = min(room), 1 - max(room)
    step = up if rng.random() < down / (down + up) else -down
    for i, edge in enumerate(edges):
        fraction[edge] += -step if i % 2 else step
