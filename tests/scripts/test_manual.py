"""Whatever the manual, the help and the examples tell a user to type must run."""

import re
from pathlib import Path

import pytest

from sharestat.dsl.declarations.declare import declarations
from sharestat.dsl.declarations.help_pages import help_text
from sharestat.dsl.tools.api_reference import api_page, parameters_of, public
from sharestat.dsl.tools.page_output import shows_output, with_output
from sharestat.dsl.tools.reference import reference_page
from sharestat.scripts.cli import EXAMPLES

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
SCRIPTS = {path.name: path for path in sorted(EXAMPLES.iterdir()) if path.is_file()}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.DOTALL | re.MULTILINE)


LOADS_EXAMPLE_DATA = re.compile(r"(//.*\n)*(sysuse|popmargins|\w+ using sysuse)")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if LOADS_EXAMPLE_DATA.match("".join(blocks(page, "stata")))]
)
def test_a_pages_scripts_run_in_order(run, page):
    run("\n".join(blocks(page, "stata")))
    assert run.session.data.names
    assert max(map(len, run.output.splitlines())) <= 80


@pytest.mark.parametrize("page", ["README.md", "python.md"])
def test_the_python_examples_give_the_scripts_weights(run, page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    run(blocks("README.md", "stata")[0])
    assert names["design"].weights == pytest.approx(run.frame.cciw.fillna(0).to_numpy())


@pytest.mark.parametrize("name", SCRIPTS)
def test_r_agrees_with_each_example(run, agrees, name):
    run(SCRIPTS[name].read_text(), suffix=name.partition(".")[2])
    agrees(*run.results)


@pytest.mark.parametrize("declaration", declarations(), ids=lambda declaration: declaration.name)
def test_each_commands_example_runs(run, declaration):
    run("sysuse share\ncsplan, weight(dw) strata(stratum) cluster(psu)\n" + declaration.example)
    assert declaration.example.splitlines()[-1].strip() in help_text(declaration)


def test_the_reference_is_current():
    remedy = "Run: python -m sharestat.dsl.tools.reference > docs/reference.md"
    assert PAGES["reference.md"].read_text() == reference_page(), remedy


def test_links_lead_somewhere():
    links = [
        (path, link)
        for path in PAGES.values()
        for link in re.findall(r"\]\(([\w/.-]+)[#)]", path.read_text())
    ]
    assert [(path.name, link) for path, link in links if not (path.parent / link).exists()] == []


def test_the_python_reference_is_current():
    remedy = "Run: python -m sharestat.dsl.tools.api_reference > docs/api.md"
    assert PAGES["api.md"].read_text() == api_page(), remedy


def test_every_option_of_the_python_api_is_in_its_docstring():
    lacking = [
        (name, parameter.name)
        for _, name, thing in public()
        if name != "Result"  # users read its fields, and never pass them
        for parameter in parameters_of(thing)
        if parameter.default is not parameter.empty and not re.search(rf"\b{parameter.name}\b", thing.__doc__)
    ]
    assert lacking == []


@pytest.mark.parametrize("page", [page for page, path in PAGES.items() if shows_output(path.read_text())])
def test_the_output_on_a_page_is_current(page):
    remedy = "Run: python -m sharestat.dsl.tools.page_output README.md docs/*.md"
    assert PAGES[page].read_text() == with_output(PAGES[page].read_text()), remedy
