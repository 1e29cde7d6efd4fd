import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine.data.column import Column
from sharestat.engine.expressions import text_kernels
from sharestat.engine.expressions.formats import format_value

TEXTS = np.array(["", "AT-001-2", "ab", "a b(c)", "[x]-", "aab-12", "--7--", "]"] * 250, dtype=object)
PIECES = r"a b - [0-9]+ \d \w* . ( ) (?: | ? * + ^ $ [(] \( [^]a] {2} \b".split()  # noqa: SIM905


@pytest.mark.parametrize("form", ["%9.0g", "%06.0f", "%12.0f", "%03.0f", "%010.0g"])
def test_whole_numbers_are_spelled_as_one_by_one(form):
    values = np.tile([0.0, 7, 123456, 9999999], 500)
    assert list(text_kernels.whole_numbers(values, form)[:4]) == [
        format_value(v, form).strip() for v in values[:4]
    ]
    for odd in (np.nan, -1, 0.5, 1e16):
        assert text_kernels.whole_numbers(np.append(values, odd), form) is None


def test_substrings_count_characters():
    texts = np.array(["Plzeň!", "a"] * 1000, dtype=object)
    assert list(text_kernels.substrings(texts, 4.0, 2.0)[:2]) == ["eň", ""]
    assert list(text_kernels.substrings(texts, 5.0, np.nan)[:2]) == ["ň!", ""]


@given(st.lists(st.sampled_from(PIECES), max_size=3), st.lists(st.sampled_from(PIECES), max_size=4))
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_patterns_match_as_in_python_or_are_left_to_it(before, inside):
    try:
        pattern = re.compile(f"{''.join(before)}({''.join(inside)})")
    except re.error:
        return
    found = [pattern.search(text) for text in TEXTS[:8]]
    if (matched := text_kernels.matches(TEXTS, pattern)) is not None:
        assert list(matched[:8]) == [bool(match) for match in found]
    for group in range(pattern.groups + 1):
        if (captured := text_kernels.captures(TEXTS, pattern, float(group))) is not None:
            assert list(captured[:8]) == [(match and match[group]) or "" for match in found]


def test_an_id_is_taken_apart_by_arrow_unless_it_has_other_letters():
    pattern = re.compile("-([0-9]+)-")
    assert text_kernels.captures(TEXTS, pattern, 1.0)[1] == "001"
    assert text_kernels.captures(np.append(TEXTS, "ň"), pattern, 1.0) is None


def test_long_columns_of_text_sort_by_code_point():
    texts = np.array(["é", "Z", "", "a", "😀", "\uffff"] * 400, dtype=object)
    codes, levels = Column(texts).factor
    assert list(levels) == sorted(set(texts))
    assert (levels[codes] == texts).all()
