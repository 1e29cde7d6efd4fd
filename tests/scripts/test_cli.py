"""The command line's contract: outputs, exit statuses and messages."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from sharestat.engine.design.variance.variance import Variance
from sharestat.scripts.cli import main

SCRIPT = """\
use data.csv
csplan, weight(w) strata(stratum) cluster(psu)
mean y, over(sex)
tabulate country educ, row percent
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, survey):
    monkeypatch.chdir(tmp_path)
    survey.to_csv("data.csv", index=False)
    Path("a.share").write_text(SCRIPT)
    return lambda *words, **options: CliRunner().invoke(main, words, catch_exceptions=False, **options)


def results():
    return json.loads(Path("out.json").read_text())["results"]


def process(*words, **environment):
    command = [sys.executable, "-c", "from sharestat.scripts.cli import main; main()", *words]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)


def test_json_has_an_entry_for_each_result(cli):
    assert cli("run", "a.share", "--json", "out.json").exit_code == 0
    first, table = results()
    assert (first["line"], first["command"]) == (3, "mean y, over(sex)")
    assert table["rows"][0]["levels"] == {"country": "AT", "educ": 1}
    assert {"estimate", "se", "ci_low", "ci_high", "df", "n"} <= table["rows"][0].keys()
    assert sum(row["estimate"] for row in table["rows"]) == pytest.approx(200)
    assert {"n", "population", "strata", "psus", "df", "F", "df1", "df2", "p"} <= table["stats"].keys()


def test_timings_cover_every_command(cli):
    cli("run", "a.share", "--json", "out.json", "--timings")
    assert [(entry["line"], entry["seconds"] > 0) for entry in results()] == [(n, True) for n in (1, 2, 3, 4)]


def test_an_error_has_its_place_and_writes_nothing(cli):
    Path("a.share").write_text("use data.csv\n  mean y agee\n")
    done = cli("run", "a.share", "--json", "out.json")
    assert done.exit_code == 1
    assert done.stderr.splitlines() == [
        "a.share:2:10: error: unknown variable agee",
        "      mean y agee",
        "             ^^^^",
        "Did you mean age?",
    ]
    assert not Path("out.json").exists()


@pytest.mark.parametrize(
    "words",
    [
        ["run"],
        ["run", "none.share"],
        ["run", "a.share", "--jsn", "x"],
        ["run", "a.share", "--json", "a.share"],
        ["fly"],
    ],
)
def test_a_wrong_call_has_status_two(cli, words):
    assert cli(*words).exit_code == 2
    assert Path("a.share").read_text() == SCRIPT


def test_check_lists_every_problem_without_running(cli):
    Path("a.share").write_text("save made.dta\nmaen y\nmean y, ovr(sex)\n")
    done = cli("check", "a.share")
    assert (done.exit_code, done.stderr.count("error:")) == (1, 2)
    assert not Path("made.dta").exists()


def test_the_report_has_the_script_and_the_checksum_of_what_was_read(cli):
    checksum = hashlib.sha256(Path("data.csv").read_bytes()).hexdigest()
    Path("a.share").write_text("set seed 77\n" + SCRIPT + "keep in 1/9\nsave data.csv, replace\n")
    cli("run", "a.share", "--report", "out.html")
    page = Path("out.html").read_text()
    assert all(text in page for text in (checksum, "keep in 1/9", "77 (line 1)", "Rao-Scott"))
    assert "http" not in page.replace("http-equiv", "")


def test_the_prompt_keeps_the_data_after_an_error(cli):
    done = cli(
        input="use data.csv\nmean nothing\nforvalues i = 1/2 {\ndisplay _N * `i'\n}\nexit\ndisplay 999\n"
    )
    assert "unknown variable nothing" in done.stderr
    assert done.stdout.split()[-2:] == ["600", "1200"]
    assert done.exit_code == 1


def test_init_writes_examples_that_run_and_keeps_edits(cli):
    cli("init", "work")
    Path("work/margins.csv").write_text("mine")
    assert "kept" in cli("init", "work").output
    assert Path("work/margins.csv").read_text() == "mine"
    assert cli("run", "work/quickstart.share").exit_code == 0


@pytest.mark.usefixtures("cli")
def test_running_needs_no_r_and_validating_says_what_to_install():
    assert process("run", "a.share", PATH="", R_HOME="").returncode == 0
    done = process("validate", "a.share", PATH="", R_HOME="")
    assert done.returncode == 2
    assert "apt-get install" in done.stderr


@pytest.mark.r
def test_validate_agrees_and_its_r_script_stands_alone(cli, tmp_path):
    done = cli("validate", "a.share", "--json", "out.json", "--emit-r", "out.R", "--report", "out.html")
    assert done.exit_code == 0
    assert all(word in done.stdout for word in ("survey ", "largest relative difference", "tolerance"))
    assert [entry["verdict"] for entry in results()] == ["agrees", "agrees"]
    assert Path("out.html").read_text().count("R agrees") == 2
    (tmp_path / "empty").mkdir()
    printed = subprocess.run(
        ["Rscript", "../out.R"], cwd="empty", capture_output=True, text=True, check=True
    ).stdout
    assert f"{results()[0]['rows'][0]['se']:.10f}"[:8] in printed


@pytest.mark.r
def test_a_wrong_variance_differs(cli, monkeypatch):
    right = Variance.diagonal.func
    monkeypatch.setattr(Variance, "diagonal", property(lambda variance: right(variance) * 1.0001))
    done = cli("validate", "a.share", "--json", "out.json")
    assert done.exit_code == 1
    assert {entry["verdict"] for entry in results()} == {"differs"}


@pytest.mark.r
def test_starting_r_leaves_the_environment_of_worker_processes_alone():
    code = """
import os
from sharestat.validation.rsession import require_r
before = os.environ.get("LD_LIBRARY_PATH")
require_r()
assert os.environ.get("LD_LIBRARY_PATH") == before
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
