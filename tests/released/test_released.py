"""What each release offered still works: its public names, its commands, and the files that it wrote."""

import inspect
import json
import shutil
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from sharestat.dsl.declarations.declare import find

RELEASES = [folder for folder in Path(__file__).parent.iterdir() if (folder / "names.txt").exists()]
PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, run):
    """The release's folder, whose files are copied to where scripts run."""
    shutil.copytree(request.param, run.session.directory, dirs_exist_ok=True)
    return request.param


def lines(path, separator=None):
    return [line.split(separator) for line in path.read_text(encoding="utf-8").splitlines()]


def test_public_names_keep_their_parameters(release):
    """A line has a name, its positional parameters in order, a star, and its keywords."""
    for name, *parameters in lines(release / "names.txt"):
        package, _, path = name.partition(":")
        thing = reduce(getattr, path.split("."), import_module(f"sharestat.{package}"))
        if parameters:
            now, positional = list(inspect.signature(thing).parameters), parameters[: parameters.index("*")]
            assert now[: len(positional)] == positional, name
            assert set(parameters) - {"*"} <= set(now), name


def shortest_and_longest(spelling):
    for name in spelling.split("|"):
        words = name.split()
        short = [
            word[: max((i + 1 for i, c in enumerate(word) if c.isupper()), default=None)] for word in words
        ]
        yield from {tuple(word.lower() for word in each) for each in (words, short)}


def test_commands_and_options_keep_their_abbreviations(release):
    for spelling, *options in lines(release / "commands.txt", "\t"):
        for words in shortest_and_longest(spelling):
            declaration, count = find(words)
            assert count == len(words) or declaration.name == "estadd", words  # it reads its second word
            for (word,) in (typed for option in options for typed in shortest_and_longest(option)):
                assert any(option.matches(word) for option in declaration.options), (words, word)


def test_estadd_keeps_its_abbreviations(run, survey):
    run("regress y x\nmatrix m = (3)\nestadd loc a b\nestadd sca c = 2\nestadd mat m = m", survey)
    assert run('matrix n = e(m)\ndisplay "`e(a)\'" e(c) n[1, 1]').output.endswith("b23\n")


def stored(release, command):
    results = json.loads((release / "results.json").read_text(encoding="utf-8"))["results"]
    return [result for result in results if result["command"] == command]


def assert_holds(now, then):
    """Everything that was in the JSON is still there."""
    assert now.keys() >= then.keys()
    assert {name: now["stats"][name] for name in then["stats"]} == pytest.approx(then["stats"])
    for new, old in zip(now["rows"], then["rows"], strict=True):
        assert new["levels"] == old.pop("levels")
        assert {name: new[name] for name in old} == pytest.approx(old)


@pytest.mark.parametrize("kind", ["dta", "sav", "parquet"])
def test_data_files_and_the_mark_of_imputations(run, release, kind):
    run(f'use labelled.{kind}\nassert y[7] == .a & answer[5] == .b & town[2] == "Plzeň"')
    meta = run.session.data["answer"].meta
    assert (meta.label, meta.value_labels) == ("The answer", {0: "No", 1: "Yes", ".b": "Refused"})
    assert run.session.data.characteristics["answer[source]"] == "a note"
    for command in ("mean y, over(sex)", "tabulate sex answer, row se"):
        assert_holds(run(PLAN + command).json[-1], stored(release, command)[0])
    assert_holds(run(f"use imputed.{kind}, clear\n{PLAN}total y").json[-1], stored(release, "total y")[1])


def test_plans_and_the_record_of_draws(run, release):
    for script, command in [
        ("use calibrated.dta, clear\ncsplan using plan.json", "total y"),
        ("use labelled.dta, clear\ncsplan using plan.csaplan", "mean y, over(sex)"),
        ("use drawn.dta, clear\ncsplan draws", "total id"),
    ]:
        assert_holds(run(f"{script}\n{command}").json[-1], stored(release, command)[0])
