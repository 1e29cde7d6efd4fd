import pytest
from IPython.core.error import UsageError
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

from sharestat.dsl.tools.completion import completions


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("calib", ["calibrate"]),
        ("mean a", ["age", "area"]),
        ("mean age, ov", ["over("]),
        ("mean age, over(s", ["sex"]),
        ("quietly bysort sex: tabulate age area, perc", ["percent"]),
        ("label va", ["values", "variable"]),
        ("help csplan sav", ["save"]),
    ],
)
def test_completion(line, expected):
    assert completions(line, ["age", "area", "sex"])[1] == expected


def test_help_gives_syntax_options_and_an_example(run):
    run("help\nhelp tab\nhelp calbrate")
    for text in (
        "csplan",
        "tabulate [varlist] [if] [in]",
        "over(varlist)",
        "Example",
        "Did you mean calibrate?",
    ):
        assert text in run.output


def test_a_shortened_command_is_not_taken_for_one_with_a_subcommand(run):
    assert run.refusal("cspl, weight(w)").endswith("Did you mean csplan?")


def test_the_cell_magic_exchanges_frames(survey, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shell = InteractiveShell.instance()
    shell.run_line_magic("load_ext", "sharestat.dsl.jupyter")
    shell.user_ns["frame"] = survey
    shell.run_cell_magic("share", "-i frame", "csplan, weight(w)\ngenerate twice = 2 * x")
    with pytest.raises(UsageError, match="unknown variable"):
        shell.run_cell_magic("share", "", "mean nothing")
    with capture_output() as shown:
        shell.run_cell_magic("share", "-o back -r results", "total twice\ngraph")
    assert shell.user_ns["back"].twice.tolist() == (2 * survey.x).tolist()
    assert shell.user_ns["results"][0].table.estimate[0] == pytest.approx(2 * survey.w @ survey.x)
    assert "<table>" in shown.outputs[0].data["text/html"]
    assert "image/svg+xml" in shown.outputs[1].data
    InteractiveShell.clear_instance()
