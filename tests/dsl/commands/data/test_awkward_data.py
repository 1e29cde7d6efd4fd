"""Every command either works or refuses cleanly, whatever the data are like."""

from contextlib import suppress

import numpy as np
import pytest

from sharestat.dsl.commands.data.egen.command import FUNCTIONS
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.missing import tagged

DATA = {
    "no rows": np.array([]),
    "one row": np.array([1.0]),
    "all missing": np.array([np.nan, tagged(1), tagged(2)]),
    "constant": np.array([0.1, 0.1, 0.1]),
    "zeros": np.zeros(3),
    "huge": np.array([1e200, -1e200, 1e-200, 3e200]),
    "text": np.array(["a b", "", "é\x1b"], dtype=object),
    "no text": np.array([], dtype=object),
}
COMMANDS = """
gen z = x; gen byte z = x; replace x = x[_n-1]; replace x = x[_n-1] + y if x[_n-2] != x; clonevar z = x if 0
assert x == y; recode x (min = max) (else = 1), gen(z) test; mvdecode _all, mv(1); mvencode _all, mv(1)
keep if x == y; drop if 1; drop _all; sort x; gsort -x y, gen(z); order y; expand x; sample 50, by(x)
set obs 9; merge 1:1 x using f, update; merge m:1 x y using f; merge 1:1 _n using f; append using f
joinby x using f, unmatched(both); rename (x y) (a b)|cross using f; collapse x (sd) y [aw = y], by(x)
collapse (p5) a = x (lastnm) b = x (percent) c = x (iqr) d = x, by(y); collapse (sum) x [pw = y]
contract x y, zero cp(z); contract x [fw = y]; reshape wide y, i(i) j(x); reshape wide x y, i(i) j(i)
rename (x y) (v1 v2)|reshape long v, i(i) j(j)|reshape wide; reshape long; encode x, gen(z); decode x, gen(z)
destring, replace force; tostring x, gen(z) format(%9.2f); split x, destring; xtile z = x [aw = y], nq(3)
xtile z = x, cut(y); xtile z = x, altdef; pctile z = x; _pctile x, p(5); separate x, by(y) missing
duplicates report; duplicates list; duplicates examples; duplicates drop; duplicates tag, gen(z); isid x, sort
recast byte x, force; format x %td|list; format; describe; list, sepby(x) noobs string(1); list if 0; codebook
codebook, compact; codebook, tab(0); misstable summarize, all gen(m); misstable patterns; ds, not; count
summarize; summarize x [aw = y], detail; summarize x [iw = y]; tabstat x y, by(y) s(n q cv skew) save
tabstat x if 0, by(y) c(v); tabstat x, format; table x y, stat(mean x) stat(percent)
table x if 0; table x y i
correlate; correlate x, cov; correlate x y, cov means; pwcorr x y [fw = y], sig sidak; ttest x == 1
ttest x == y; ttest x == y, unpaired welch; ttest x == y, unpaired; ttest x, by(i); centile x, c(0 50 100)
egen z = cut(x), group(2) label; egen z = cut(x), at(0 1); egen z = group(x y), label missing
egen z = max(x), missing; egen z = seq(), by(x); egen z = fill(1 2); egen z = mode(x), missing nummode(2)
xpose, clear varname|xpose, clear; fillin x y; stack x y, into(z); center x y, s m; inspect; mdesc; mdesc, any
missings report, sort; missings list; missings table; missings tag, gen(z); missings dropobs; dropmiss, any
oneway x i, b tukey welch; oneway x y; anova x y; anova i x##y c.i; ranksum x, by(y) exact; kwallis i, by(x)
signrank x = y, exact; signrank x = 0; spearman; spearman x y, pw; prtest x == .5; prtest x == y
prtest x, by(y); ci proportions x; robvar x, by(i); pwcorr x y, print(.05); ttest x == y [iw = i]
csplan, weight(i)|kwallis x, by(i); csplan, weight(i)|spearman x y; csplan, weight(i)|ci proportions x
csplan, weight(i)|oneway x i; csplan, weight(i)|anova i x
missings dropvars; tabchi x y, a; summarize i.x; table x y, replace; renpfix x z; compress; describe, short
"""


@pytest.mark.parametrize("name", DATA)
def test_no_command_crashes(run, name):
    data = {"x": DATA[name], "y": DATA[name][::-1], "i": np.arange(len(DATA[name]))}
    scripts = COMMANDS.replace("\n", ";").split(";")
    scripts += [f"egen z = {f}(x){by}" for f in FUNCTIONS for by in ("", " if 0", ", by(y)")]
    run("save f", data)
    done = 0
    for script in scripts:
        with suppress(ShareError):
            run(script.replace("|", "\n"), data)
            done += 1
    assert done > len(scripts) / 4
