"""The commonest conditions, such as ``age < 30 & v1 == 3``, evaluated without doubles for true and false."""

import operator
from functools import reduce

import numpy as np

from sharestat.engine.base.arrays import Bools
from sharestat.engine.data.by_value import per_row, values_in
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.expressions.gone_codes import number_in
from sharestat.engine.expressions.tree import Expression

_JOINING = {"&": np.logical_and, "|": np.logical_or}
_COMPARING = {
    "==": operator.eq, "!=": operator.ne, "~=": operator.ne,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip


def simple_mask(data: Dataset, node: Expression) -> Bools | None:
    """Where a condition holds, if it only joins `missing` and comparisons of variables with numbers.

    None leaves it to the evaluator. So does ``>`` on missing values, which needs the evaluator's note.
    """
    if node.form == "unary" and node.value in ("!", "~"):
        inner = simple_mask(data, node.operands[0])
        return None if inner is None else ~inner
    if node.form == "call" and node.value in ("missing", "mi") and len(node.operands) == 1:
        column = _variable(data, node.operands[0])
        return None if column is None else per_row(column, np.isnan(values_in(column)))
    if node.form != "chain" or len(set(node.value)) > 1:
        return None
    if (symbol := node.value[0]) in _JOINING:
        parts = []
        for operand in node.operands:
            if (part := simple_mask(data, operand)) is None:
                return None
            parts.append(part)
        return reduce(_JOINING[symbol], parts)
    column, number = _variable(data, node.operands[0]), number_in(node.operands[1])
    if symbol not in _COMPARING or len(node.operands) > 2 or column is None or number is None:
        return None
    values = values_in(column)
    if np.isnan(number) or (symbol[0] == ">" and np.isnan(values).any()):
        return None
    return per_row(column, _COMPARING[symbol](values, number))


def _variable(data: Dataset, node: Expression) -> Column | None:
    column = data.columns.get(node.value) if node.form == "name" else None
    return None if column is None or column.is_string else column
