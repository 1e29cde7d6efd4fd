"""sharestat's side of every job of the benchmark runs. Nothing here is timed."""

import numpy as np
import pytest
from click.testing import CliRunner

from sharestat.scripts.benchmark import in_sharestat, workload
from sharestat.scripts.benchmark.__main__ import main
from sharestat.scripts.benchmark.jobs import JOBS, SCRIPTS
from sharestat.scripts.benchmark.measure import Run, disagreement
from sharestat.scripts.benchmark.study import STUDY

ROWS = 12_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("benchmark")
    names = {name if "." in name else f"{name}.parquet" for job in (*JOBS, *STUDY) for name in job.files}
    workload.write_files(ROWS, folder, sorted(names))
    return folder


@pytest.mark.parametrize("job", [*JOBS, *STUDY], ids=lambda job: job.name)
def test_each_job_gives_an_answer(job, folder, monkeypatch, run):
    monkeypatch.chdir(folder)
    if job.whole_process:
        answer = run(SCRIPTS[job.name]).last.values
    else:
        frame = in_sharestat.load(job.files[0])
        monkeypatch.setattr(in_sharestat, "ANSWERS", dict(list(in_sharestat.ANSWERS.items())[:3]))
        small = job.files[0] in ("incomplete", "answers")
        answer = in_sharestat.job_named(job.name)(frame[:500] if small else frame)()
    first = np.asarray(next(iter(answer.values())))
    assert len(first) > 1
    assert np.isfinite(first).all()


def test_the_data_have_the_stated_shape():
    counts = workload.persons(30_000).nunique()
    assert counts[["country", "stratum", "psu", "area", "job"]].tolist() == [28, 100, 2_000, 500, 250]


def test_answers_must_agree():
    job, ours = JOBS[0], Run(1, 1, {"estimate": [1.0, 2.0], "se": [0.1, np.nan]})
    assert not disagreement(job, ours, Run(2, 2, {"estimate": [1.0, 2.0 + 1e-9], "se": [0.1, 0.0]}))
    assert "estimate 2 is 2.001" in disagreement(job, ours, Run(2, 2, {"estimate": [1.0, 2.001]}))
    assert "se 2 is 0.2" in disagreement(job, ours, Run(2, 2, {"estimate": [1.0, 2.0], "se": [0.1, 0.2]}))
    assert "0 values of se" in disagreement(job, ours, Run(2, 2, {"estimate": [1.0, 2.0]}))


def test_the_command_prints_a_table():
    outcome = CliRunner().invoke(main, ["means", "--peer", "none", "--rows", "10000", "--repeats", "1"])
    assert outcome.exit_code == 0, outcome.output
    assert "| Design, then a mean by country | " in outcome.output
