"""The sampling commands in scripts."""

import re
from pathlib import Path

import pandas as pd
import pytest

from sharestat.dsl.declarations.declare import declarations

ROOT = Path(__file__).parents[4]
SMALL = pd.DataFrame({"region": [1] * 30 + [2] * 10, "x": range(1, 41), "p": 0.1, "q": 0.5})


@pytest.mark.parametrize(
    "name",
    [
        "sampsize",
        "allocate",
        "draw",
        "draw release",
        "csplan draws",
        "inclprob",
        "deff",
        "sddf",
        "sddf check",
        "outcomes",
        "signoff",
    ],
)
def test_help_examples(run, name):
    (declaration,) = (d for d in declarations() if d.name == name)
    assert max(map(len, run(declaration.example).output.splitlines()[-8:])) <= 80


def test_the_example_goes_from_plan_to_sign_off(run, agrees):
    run((ROOT / "scripts/examples/sample_plan.share").read_text(encoding="utf-8"))
    form = Path("signoff.html").read_text(encoding="utf-8")
    assert form.count('class="met"') == 9
    assert 'class="not-met"' not in form
    assert len(pd.read_stata("sddf.dta")) == 1800
    agrees(*run.results)


def test_the_tutorial_runs_as_one_script(run):
    page = (ROOT / "docs/tutorial-ess.md").read_text(encoding="utf-8")
    run("\n".join(re.findall(r"```stata\n(.*?)```", page, re.DOTALL)))
    assert "not met" not in Path("signoff.md").read_text(encoding="utf-8")


def test_set_seed_makes_a_draw_reproducible(run):
    first, again, other = (run(f"set seed {seed}\ndraw, n(9)", SMALL).frame.x.tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_an_allocation_feeds_a_draw(run):
    run(
        "sampsize, net(6) response(.5)\nallocate, n(`r(n_gross)') strata(region) gen(nh)\n"
        "draw, n(nh) strata(region)",
        SMALL,
    )
    assert run.frame.groupby("region").size().tolist() == [9, 3]


def test_a_sample_keeps_its_stages_through_a_file(run):
    run("draw, n(2) cluster(region)\nsave towns.dta\nuse towns.dta, clear\ndraw, n(3)", SMALL)
    run("sampsize, net(6)\nsignoff using form.md\ncsplan draws\ntotal q")
    assert run.last.values["estimate"][0] == pytest.approx(20)
    assert "## Stage 2" in Path("form.md").read_text(encoding="utf-8")
    assert "already exists" in run.refusal("signoff using form.md")


def test_a_discarded_draw_leaves_room_for_another(run):
    assert set(run("draw, n(20) method(srswr)\ndrop prob1\ndraw, n(5)", SMALL).frame.prob1) == {0.25}


def test_samples_in_parentheses(run):
    assert run("inclprob (p q) (p), gen(pi) dweight", SMALL).frame.pi.tolist() == pytest.approx([0.145] * 40)
    assert "parentheses" in run.refusal("inclprob (p q) p")


def test_own_outcome_codes(run):
    run("outcomes x, interview(1/20) refusal(21/30) ineligible(31/40)", SMALL)
    assert run.json[-1]["rows"][0] == {"term": "response", "levels": {}, "estimate": pytest.approx(2 / 3)}


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("draw, n(11) strata(region)", "stratum region = 2 (11 of 10)"),
        ("draw, n(3) method(neyman)", "is not one of"),
        ("draw, n(9) strata(region) allocate(neyman)", "standard deviation"),
        ("deff x", "no design is declared"),
        ("csplan draws", "Run `draw` first"),
        ("sddf using a.dta", "Run `draw` first"),
        ("sddf check", "no sample design data file"),
        ("rename p prob\nsddf check, strict", "without an IDNO"),
        ("signoff", "Run `sampsize` first"),
        ("sampsize, net(5)\ndraw, n(5)\nsignoff using a.pdf", ".md or .html"),
        ("gen unit1 = 1\ndraw, n(5)", "unit1 already exists"),
    ],
)
def test_refusals(run, script, words):
    assert words in run.refusal(script, SMALL)
