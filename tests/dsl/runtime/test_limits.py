import io
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sharestat.dsl.runtime.interpreter import run_source
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.blocks import is_incomplete
from sharestat.dsl.tools.check import check_source
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.syntax.source import Source

HEADS = """display,local a,local a =,local a :,global g,scalar s =,matrix M =,matrix M[1,matrix list,if,else,
generate z =,foreach v in,foreach v of,forvalues i =,capture,quietly,program p,end,},p,syntax,gettoken,
tokenize,confirm,levelsof,input,return scalar,count if,by x:,mean x,svmat,mkmat,matrix rownames M =,error"""
PIECES = r"""x s M a 1 0 -1 2.5 1e308 . .a _n _N ( ) [ ] { } , : = == + - * / ^ \ ' ` " `" "' `a' $g ${ "b" `=
`: if in /* */ // /// ; .. ... %9.2f %td r(N) e(b) _b[x] J( word of list sum( substr( cond( inv( é “ _col("""
LINES = st.tuples(
    st.sampled_from(HEADS.split(",")), st.lists(st.sampled_from([*PIECES.split(), *" " * 20]), max_size=7)
)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("display " + "(" * 500 + "1" + ")" * 500, "nested more than 100"),
        ("display " + "-" * 5000 + "1", "nested more than 200"),
        ("if 1 {\n" * 80 + "}\n" * 80, "nested more than 50"),
        ("quietly " * 100 + "display 1", "more than 20 prefixes"),
        ("if 1 " * 300 + "display 1", "more than 20 conditions"),
        ("global a \\$a\ndisplay $a", "contains itself"),
        ("local a x\nforvalues i = 1/40 {\nlocal a `a'`a'\n}", "longer than 1,000,000"),
        ('scalar a = "x"\nwhile 1 {\nscalar a = a + a\n}', "longer than 2,000,000"),
        ("program p\ncapture quietly p\nend\np", "more than 200"),
        ("do self", "more than 200"),
        ("matrix A = J(100000, 100000, 0)", "at most 25,000,000"),
        ("forvalues i = 1/1e12 {\n}", "more than 1,000,000"),
    ],
    ids=range(12),
)
def test_limits_are_stated(run, script, words):
    Path("self.do").write_text("do self")
    assert words in run.refusal(script)


def test_an_endless_loop_can_be_interrupted_and_keeps_no_entries(run, monkeypatch):
    def say(*_arguments, **_options):
        if run.session.steps > 300:
            raise KeyboardInterrupt

    monkeypatch.setattr(run.session, "say", say)
    with pytest.raises(KeyboardInterrupt):
        run("while 1 {\ncapture display 1\n}")
    assert len(run.session.entries) == 1
    assert not run.session.quiet


@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(st.lists(LINES, min_size=1, max_size=3))
def test_no_script_ends_in_a_traceback(lines):
    script = "\n".join(f"{head} {''.join(pieces)}" for head, pieces in lines)
    session = Session(io.StringIO())
    session.data = Dataset.of({"x": [1.0, 2.0, float("nan")], "s": ["a", "", "b"]})
    session.store_matrix("M", [[1, 2], [3, 4]])
    assert is_incomplete(script) in (True, False)
    assert all(str(problem).startswith("f:") for problem in check_source(Source("f", script))[0])
    with suppress(ShareError):
        run_source(session, Source("f", script))
    assert len(session.macros.frames) == 1
