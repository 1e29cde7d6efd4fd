"""Running SPSS syntax here, as its translation, and in GNU PSPP."""

import io
import json
import subprocess
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

from sharestat.dsl.runtime.interpreter import run_source
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss import check_syntax, translate_syntax
from sharestat.dsl.tools.json_results import json_results
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.user_missing import undeclare_missing
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.syntax.source import Source


def _assert_same_data(ours, theirs, context=""):
    assert [name.lower() for name in ours.names] == [name.lower() for name in theirs.names], context
    for name, other in zip(ours.names, theirs.names, strict=True):
        mine, own = undeclare_missing(ours[name]), undeclare_missing(theirs[other])
        if mine.is_string:
            assert mine.values.tolist() == own.values.tolist(), f"{name}\n{context}"
        else:
            np.testing.assert_allclose(mine.values, own.values, 1e-10, 1e-12, err_msg=f"{name}\n{context}")
        assert ours[name].missing.tolist() == theirs[other].missing.tolist(), f"{name}\n{context}"


@pytest.fixture
def syntax(run):
    """Runs syntax that must pass `check`, and whose translation must give the same data and results."""

    def both(text):
        source = Source("test.sps", dedent(text).lstrip("\n"))
        assert [str(problem) for problem in check_syntax(source)[0]] == []
        other = Session(io.StringIO())
        run_source(other, Source("test.share", translate_syntax(source)))
        run.session = Session(io.StringIO())
        run(source.content, suffix="sps")
        _assert_same_data(run.session.data, other.data)
        translated = json.loads(json_results(other.entries))["results"]
        assert [(e["rows"], e["stats"]) for e in run.json] == [(e["rows"], e["stats"]) for e in translated]
        return run

    return both


@pytest.fixture
def pspp(tmp_path):
    """Runs syntax in PSPP, and gives its output as CSV."""

    def output(text):
        (tmp_path / "pspp.sps").write_text(dedent(text), encoding="utf-8")
        command = ["pspp", "--syntax-encoding=UTF-8", "-O", "format=csv", "pspp.sps"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60).stdout

    return output


@pytest.fixture
def like_pspp(syntax, pspp):
    """Asserts that syntax leaves the same data here and in PSPP."""

    def compare(text):
        text = dedent(text)
        Path("pspp.sav").unlink(missing_ok=True)
        said = pspp(f"SET MXWARNS=0 /MXERRS=100000.\n{text}\nSAVE OUTFILE='pspp.sav'.\n")
        assert Path("pspp.sav").exists(), said
        ours = syntax(text).session.data
        _assert_same_data(ours, read_data("pspp.sav")[0], f"{text}\n{said[:2000]}")
        return ours

    return compare


@pytest.fixture
def saved(survey, tmp_path):
    """The test survey as survey.sav, with a plan file for it."""
    write_data(Dataset.of(survey), tmp_path / "survey.sav")
    return (
        "GET FILE='survey.sav'.\n"
        "CSPLAN ANALYSIS /PLAN FILE='p.csaplan' /PLANVARS ANALYSISWEIGHT=W /SRSESTIMATOR TYPE=WOR\n"
        "  /DESIGN STRATA=Stratum CLUSTER=PSU /ESTIMATOR TYPE=WR.\n"
    )
