import numpy as np
import pytest

from sharestat.dsl.runtime.session import Session
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tagged
from sharestat.engine.data.narrow import Narrow
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.gone_codes import comparison_notes
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.simple_conditions import simple_mask
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform.recoding import decode_missing

TABLE = np.array([-1, 0, 2, np.nan, tagged(1)])
DATA = Dataset.of(
    {
        "a": np.repeat(TABLE, 5),
        "b": Column(Narrow(np.tile(np.arange(5, dtype=np.uint8), 5), TABLE)),
        "c": range(25),
    }
)


@pytest.mark.parametrize(
    "text",
    ["a == -1", "b != 2", "a < 2 & b <= 0 & c > 3", "!(a < 0) | missing(b)", "!mi(a) & (b == 0 | c >= 20)"],
)
def test_a_simple_condition_is_what_the_evaluator_gives(text):
    node = parse_expression(Text.of(text))
    assert simple_mask(DATA, node).tolist() == (Scope(Session(), data=DATA).column(node) != 0).tolist()


@pytest.mark.parametrize(
    "text", ["a > 0", "b == .a", "a == b", "a < 2 < 1", "a + 1", "_n == 1", "a & b == 1"]
)
def test_others_are_left_to_it(text):
    assert simple_mask(DATA, parse_expression(Text.of(text))) is None


@pytest.mark.parametrize(
    ("text", "noted"),
    [
        ("b == -1", 1),
        ("0 > b", 1),
        ("inlist(b, 2, -1)", 1),
        ("inrange(b, -9, -1)", 1),
        ("b < 3", 0),
        ("b == -2", 0),
    ],
)
def test_a_comparison_with_a_code_that_became_missing_gets_a_note(text, noted):
    column, _ = decode_missing(DATA["b"], [([-1, -2], tagged(2))], np.ones(25, dtype=bool))
    assert len(comparison_notes(DATA.assign({"b": column}), parse_expression(Text.of(text)))) == noted
