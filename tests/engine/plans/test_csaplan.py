"""SPSS's plan files."""

import contextlib
import random

import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.plans.csaplan import parse_csaplan, read_csaplan, write_csaplan

PLAN = Plan(weight="Gewicht_ä", stages=(Stage(strata=("country", "region"), cluster="psu"),))


@pytest.fixture
def text(tmp_path):
    write_csaplan(PLAN, tmp_path / "p.csaplan", replace=False, srs_replacement=True)
    return (tmp_path / "p.csaplan").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plan_comes_back(text, tmp_path, encoding):
    (tmp_path / "q.csaplan").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_csaplan(tmp_path / "q.csaplan") == PLAN
    assert parse_csaplan(text, "p") == (PLAN, True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('Method="wr"', 'Method="equalwor"', "estimationMethod=equalwor"),
        ("</AnalysisStage>", "<PopSize/></AnalysisStage>", "element PopSize"),
        ('stageNumber="1"', 'stageNumber="1" rate="0.1"', "attribute rate"),
        ('Variables="2"', 'Variables="3"', "does not add up"),
        ('version="1.0">', 'version="2.0">', "version 2.0"),
        ("<SPSSC", '<!DOCTYPE x [<!ENTITY a "b">]><SPSSC', "not in SPSS's format"),
    ],
)
def test_what_is_not_known_is_refused(text, old, new, words):
    with pytest.raises(ShareError, match=words):
        parse_csaplan(text.replace(old, new), "p")


def test_an_fpc_is_not_dropped_in_writing(tmp_path):
    with pytest.raises(ShareError, match="an fpc"):
        write_csaplan(Plan(weight="w", stages=(Stage(fpc="n"),)), tmp_path / "p.csaplan", replace=False)
    assert not list(tmp_path.iterdir())


def test_damage_is_refused_or_leaves_a_whole_plan(text):
    rng = random.Random(1)
    for _ in range(1500):
        parts = text.splitlines() if rng.random() < 0.5 else list(text)
        at = rng.randrange(len(parts))
        parts[at : at + rng.randrange(3)] = rng.choices(parts, k=rng.randrange(2))
        with contextlib.suppress(ShareError):
            plan = parse_csaplan("".join(parts), "p")[0]
            assert plan.weight
            assert len(plan.stages[0].ids) == 3
