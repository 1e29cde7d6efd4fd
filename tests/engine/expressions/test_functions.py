from datetime import date
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import ranked, tagged
from sharestat.engine.expressions.evaluate import Scope, scalar
from sharestat.engine.expressions.functions import FUNCTIONS
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.syntax.source import Text

SHOWN = """
-2^2 → -4 ; 2^-1 → .5 ; 2^3^2 → 64 ; 7-2-1 → 4 ; !0+1 → 2 ; 1|0&0 → 1 ; 1/0 → . ; .a+1 → . ; .^0 → .
.>1e300 → 1 ; .a>. → 1 ; .==. → 1 ; .a==.b → 0 ; 5>=. → 0 ; 5!=. → 1 ; !. → 0 ; .&1 → 1 ; 3 > = 2 → 1
"a"<"b" → 1 ; "a"+"b" → ab ; 2*"ab" → abab ; 1/3 → .33333333 ; 123456789 → 1.235e+08 ; 1e-6 → 1.000e-06
round(4.5) → 5 ; round(-4.5) → -4 ; round(5.26,.1) → 5.3 ; round(.a) → .a ; int(-5.8) → -5 ; abs(.a) → .
mod(-1,3) → 2 ; mod(1,0) → . ; ln(0) → . ; sqrt(-1) → . ; float(.1)==.1 → 0 ; comb(5,2) → 10
max(1,.,3) → 3 ; min(.,2) → 2 ; max(.a,.,.b) → .b ; min(.a,.,.b) → . ; cond(.,1,2) → 1 ; cond(.,1,2,3) → 3
cond(0,"a","b") → b ; cond(1,.a,2) → .a ; inlist(.,1,.) → 1 ; inlist(.a,.) → 0 ; inlist("b","a","b") → 1
inrange(.,1,.) → 0 ; inrange(5,.,9) → 1 ; inrange(5,1,.) → 1 ; inrange("b","a","c") → 1 ; missing(1,"") → 1
recode(7,1,5,9) → 9 ; recode(99,1,5) → 5 ; recode(.a,1) → .a ; irecode(5,1,5,9) → 1 ; irecode(3,5,1) → .
autocode(26,4,0,100) → 50 ; autocode(25,4,0,100) → 25 ; clip(9,1,5) → 5 ; clip(9,1,.) → 9 ; clip(.,1,5) → .
substr("abcdef",2,3) → bcd ; substr("abcdef",-3,.) → def ; substr("abc",9,1) → ; strpos("this","is") → 3
subinstr("a-b-c","-","",1) → ab-c ; subinword("is this","is","X",.) → X this ; word("a b c",-1) → c
proper("mR. o'neil") → Mr. O'Neil ; upper("é") → é ; ustrupper("é") → É ; itrim("a   b") → a b
strmatch("a[1]x","a[1]*") → 1 ; real("1e3") → 1000 ; real("1,5") → . ; real(".a") → .a ; real("inf") → .
string(12345678) → 1.23e+07 ; string(7,"%03.0f") → 007 ; string(1234.5,"%9,2fc") → 1.234,50 ; string(.) → .
regexm("ab12","([0-9]+)$") regexs(1) → 112 ; regexr("aXbX","X","$") → a$bX ; regexm("a","[[:digit:]]") → 0
ustrregexra("a1b2","([0-9])","<$1>") → a<1>b<2> ; strtoname("1 a") → _1_a
abbrev("displacement",8) → displa~t
mdy(1,1,1960) → 0 ; mdy(2,30,2020) → . ; dow(0) → 5 ; week(td(31dec2020)) → 52 ; %td 23406 → 31jan2024
date("31/1/24","DMY") → . ; date("31/1/24","DMY",2050) → 23406 ; date("Jan 31, 24","MD20Y") → 23406
date("20240131","YMD") → 23406 ; %tm monthly("2024m2","YM") → 2024m2 ; %tq qofd(23406) → 2024q1
%tc clock("2024-01-31 1:05 pm","YMDhm") → 31jan2024 13:05:00 ; %tdCCYY-NN-DD 0 → 1960-01-01
age(td(29feb2000),td(28feb2001)) → 0 ; age(td(29feb2000),td(1mar2001)) → 1 ; tm(1961m1) → 12
invnormal(.975) → 1.959964 ; invnormal(1) → . ; invttail(10,.025) → 2.2281389 ; chi2tail(1,3.8414588) → .05
Ftail(1,10,4.9646027) → .05 ; invFtail(1,10,.05) → 4.9646027 ; binomial(4,1,.5) → .3125
tden(1,0) → .31830989
binomialtail(4,1,.5) → .9375 ; poissonp(1,0) → .36787944 ; normalden(1,1,2) → .19947114 ; ttail(.,1) → .
%9.0g _pi → 3.141593 ; %12.0gc 1234567 → 1,234,567 ; %9.2e 1234 → 1.23e+03 ; %-4s "a" "|" → a   |
as text "{bf:a}{hline 2}" _col(6) "b" _skip(1) _dup(2) "c" → a──  b cc ; 1, 2 → 1 2 ; "a" (1+1) → a2
"""


@pytest.mark.parametrize("case", [c.strip() for line in SHOWN.strip().split("\n") for c in line.split(" ; ")])
def test_what_display_shows(run, case):
    expression, expected = case.split("→")
    run(f"display {expression}")
    assert run.session.entries[-1].printed[0].strip() == expected.strip()


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ('1 + "a"', "type mismatch"),
        ("strlen(1)", "needs text"),
        ('sqrt("a")', "a number is needed"),
        ('inlist(1, "a")', "both text and numbers"),
        ("mod(1)", "takes 2 arguments, not 1"),
        ("mean(1)", "egen"),
        ('regexm("a", "(")', "bad regular expression"),
        ("td(31feb2020)", "not a date"),
        ('1e9 * "ab"', "longer than"),
    ],
)
def test_refusals(run, expression, words):
    assert words in run.refusal(f"display {expression}")


def value_of(expression, **columns):
    session = Session()
    session.quiet, session.data = True, Dataset.of(columns)
    return Scope(session).column(parse_expression(Text.of(expression)))


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name.isidentifier()])
def test_columns_give_what_single_values_give_and_never_fail(name):
    function, session = FUNCTIONS[name], Session()
    session.quiet = True
    numbers, texts = [0.0, 0.5, 3.0, -2.0, np.nan, 1e300], ["", "a b", "12", "DMY", "é(", "%9.2f"]
    kinds = [function.kind(i) for i in range(function.fewest)]
    if set(kinds) & set("mu") or name in ("J", "I"):
        assert not function.takes.endswith("*")
        return
    rows = np.random.default_rng(1).integers(0, 6, (len(kinds), 12))
    pools = [
        np.array(texts[:4] if "regex" in name else texts, dtype=object) if k == "s" else np.array(numbers)
        for k in kinds
    ]
    session.data = Dataset.of(
        {"z": np.zeros(12)} | {f"v{i}": pool[rows[i] % len(pool)] for i, pool in enumerate(pools)}
    )
    call = name + "(" + ", ".join(f"v{i}[ROW]" for i in range(len(kinds))) + ")"
    whole = Scope(session).column(parse_expression(Text.of(call.replace("[ROW]", ""))))
    assert len(whole) == 12
    if function.mode == "arrays":
        singly = [
            scalar(session, parse_expression(Text.of(call.replace("ROW", str(i + 1))))) for i in range(12)
        ]
        np.testing.assert_array_equal(whole, np.array(singly, dtype=whole.dtype))
        assert whole.dtype == object or not np.isinf(whole).any()


def test_comparisons_follow_the_order_of_missing_values():
    values = np.array([-1.0, 2.0, np.nan, tagged(1), tagged(2)])
    a, b = map(np.array, zip(*product(values, values), strict=True))
    for symbol in ("<", "<=", "==", "!=", ">", ">="):
        compare = {
            "<": np.less,
            "<=": np.less_equal,
            "==": np.equal,
            "!=": np.not_equal,
            ">": np.greater,
            ">=": np.greater_equal,
        }[symbol]
        assert (value_of(f"a {symbol} b", a=a, b=b) == compare(ranked(a), ranked(b))).all()
        assert (value_of(f"a {symbol} 2", a=a) == compare(ranked(a), 2)).all()
        assert (value_of(f"2 {symbol} a", a=a) == compare(2, ranked(a))).all()


@pytest.mark.parametrize("copies", [1, 400])
def test_a_note_counts_missing_values_taken_for_large(run, copies):
    data = pd.DataFrame({"s": ["9", "1", "x"] * copies})
    run('count if real(s) > 5\ngenerate a = real(s) > 5 & s != "x"', data)
    assert run.output.count("is true for") == 1
    assert f"`real(s) > 5` is true for {copies} missing" in run.output
    assert run.frame.a.tolist() == [1, 0, 0] * copies


def test_sums_subscripts_and_matches_work_by_row(run):
    data = pd.DataFrame({"g": [1, 1, 2, 2], "x": [1, np.nan, 3, 4], "s": ["a1", "b", "c22", ""]})
    run('by g: generate t = sum(x) + 10 * x[_N]\ngenerate u = regexs(1) if regexm(s, "([0-9]+)")', data)
    np.testing.assert_array_equal(run.frame.t, [np.nan, np.nan, 43, 47])
    assert run.frame.u.tolist() == ["1", "", "22", ""]


def test_random_numbers_follow_the_seed(run):
    run("set obs 4000\nset seed 1\ngenerate a = rnormal(5, 2)\nset seed 1\ngenerate b = rnormal(5, 2)")
    assert run.frame.a.equals(run.frame.b)
    assert (run.frame.a.mean(), run.frame.a.std()) == pytest.approx((5, 2), abs=0.1)
    assert set(run("generate c = runiformint(1, 3)").frame.c) == {1, 2, 3}


@given(st.dates(date(100, 1, 1)))
def test_dates_agree_with_the_calendar(day):
    number = np.array([float((day - date(1960, 1, 1)).days)])
    assert value_of(f"mdy({day.month}, {day.day}, {day.year})", d=number) == number
    parts = [value_of(f"{name}(d)", d=number)[0] for name in ("year", "month", "day", "dow")]
    assert parts == [day.year, day.month, day.day, day.isoweekday() % 7]


@given(st.floats(1e-3, 1e15))
def test_macros_keep_fourteen_digits(number):
    from sharestat.dsl.macros.expand import macro_text

    assert float(macro_text(number)) == pytest.approx(number, rel=1e-13)


def test_a_matrix_is_not_a_column():
    with pytest.raises(ShareError, match="2 x 2 matrix"):
        value_of("I(2) + a", a=[1.0, 2.0])


@pytest.mark.parametrize("copies", [1, 400])
def test_user_missing_strings_are_missing(copies):
    column = Column(["a", "DK", ""] * copies, Meta(missing_ranges=(("DK", "DK"),)))
    assert value_of("missing(s)", s=column).tolist() == [0, 1, 1] * copies
    assert value_of("plural(-1, s)", s=column)[0] == "a"
