"""Notes on a comparison with a code that has since become a missing value, as in ``x == -1``."""

from collections.abc import Callable, Iterator

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.gone_codes import gone_code_notes
from sharestat.engine.expressions.tree import Expression

Concern = Callable[[float], bool]
_MIRRORED = {">": "<", ">=": "<=", "<": ">", "<=": ">="}


def comparison_notes(data: Dataset, expression: Expression) -> list[str]:
    """A note for each variable that is compared with numbers which would have picked out such a code."""
    return [
        note
        for node in expression.walk()
        for variable, concerns in _comparisons(node)
        if variable.form == "name" and variable.value in data
        for note in gone_code_notes(variable.value, data[variable.value], concerns)
    ]


def _comparisons(node: Expression) -> Iterator[tuple[Expression, Concern]]:
    numbers = [number_in(operand) for operand in node.operands]
    given = [number for number in numbers if number is not None]
    if not given:
        return
    if node.form == "call" and node.value == "inlist":
        yield node.operands[0], lambda code: code in given
    elif node.form == "call" and node.value == "inrange" and len(given) == 2:
        yield node.operands[0], lambda code: given[0] <= code <= given[1]
    elif node.form == "chain" and len(node.operands) == 2:
        (symbol,), number, mirrored = node.value, given[0], numbers[0] is not None
        variable, symbol = node.operands[mirrored], _MIRRORED.get(symbol, symbol) if mirrored else symbol
        if symbol in ("==", "!=", "~="):
            yield variable, lambda code: code == number
        elif symbol == "<" and number <= 0:  # x < 3 is about the answers, and x < 0 about the codes
            yield variable, lambda code: code < number
        elif symbol == "<=" and number < 0:
            yield variable, lambda code: code <= number


def number_in(node: Expression) -> float | None:
    """The number that a node spells, if it is only that."""
    if node.form == "unary" and node.value == "-" and (inner := number_in(node.operands[0])) is not None:
        return -inner
    return node.value if node.form == "constant" and isinstance(node.value, float) else None
