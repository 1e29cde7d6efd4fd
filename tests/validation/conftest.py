"""Validating a whole script, as `sharestat validate` does."""

import pytest

from sharestat.engine.io.files import write
from sharestat.validation.script_check import ScriptCheck


@pytest.fixture
def validated(run, tmp_path):
    """Gives the findings on a script. ``data`` are first saved as data.dta, for the script to use."""

    def check(script, data=None, suffix="share", **options):
        if data is not None:
            write(data, "data.dta", replace=True)
        checker = ScriptCheck(run.session, tmp_path, **options)
        run(script, suffix=suffix)
        return checker.findings()

    return check


@pytest.fixture
def agrees_from_files(validated):
    """Asserts that R repeats every command of a script from its files, and gives every number."""

    def check(script, data=None, suffix="share"):
        findings = validated(script, data, suffix)
        assert [
            (step.entry.text.value, step.details) for step in findings.steps if step.verdict != "agrees"
        ] == []
        for entry, verdict in findings.results.items():
            why = (entry.text.value, verdict.differences, verdict.unchecked, verdict.notes)
            assert verdict.verdict == "agrees" and verdict.from_files, why
        return findings

    return check
