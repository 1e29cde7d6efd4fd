"""The ``sharestat`` command. Heavy imports wait until a subcommand needs them."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sharestat.scripts.allocator import keep_freed_memory

if TYPE_CHECKING:
    from sharestat.dsl.runtime.session import Session

EXAMPLES = Path(__file__).parent / "examples"
_SCRIPT = click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))


def _output(flag: str, name: str, text: str) -> Any:
    def in_a_folder(_context: click.Context, _parameter: click.Parameter, path: Path | None) -> Path | None:
        if path and not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist")
        return path

    kind = click.Path(dir_okay=False, path_type=Path)
    return click.option(flag, name, type=kind, metavar="OUT", help=text, callback=in_a_folder)


_JSON = _output("--json", "json_path", "Write the results as JSON.")
_REPORT = _output("--report", "report_path", "Write one self-contained HTML page.")
_ENCODING = click.option("--encoding", metavar="NAME", help="The script's encoding, if it is not UTF-8.")
_TAKES_ARGUMENTS = {"ignore_unknown_options": True}


def _no_flags(
    _context: click.Context, _parameter: click.Parameter, words: tuple[str, ...]
) -> tuple[str, ...]:
    """An argument may be a negative number. Any other word with a dash is a mistyped option."""
    if flags := [word for word in words if word.startswith("-") and not word[1:2].isdigit()]:
        raise click.NoSuchOption(flags[0])
    return words


_ARGUMENTS = click.argument("arguments", nargs=-1, callback=_no_flags)


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="sharestat", message="sharestat %(version)s")
@click.pass_context
def main(context: click.Context) -> None:
    """Complex surveys from sample plan to published table. With no command, an interactive prompt."""
    if "numpy" not in sys.modules and "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # engine.base.threads says why
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    if context.invoked_subcommand is None:
        with _clean_errors():
            from sharestat.scripts.prompt import interact

            clean = interact()
        sys.exit(int(not clean))


@main.command(context_settings=_TAKES_ARGUMENTS)
@_SCRIPT
@_ARGUMENTS
@_JSON
@_REPORT
@click.option("--timings", is_flag=True, help="Time every command.")
@click.option("--strict", is_flag=True, help="Fail if a file that the script asks for was not written.")
@_ENCODING
def run(
    file: Path,
    arguments: tuple[str, ...],
    json_path: Path | None,
    report_path: Path | None,
    timings: bool,
    strict: bool,
    encoding: str | None,
) -> None:
    """Run a .share, .do or .sps file. ARGUMENTS become the macros `1', `2' and so on."""
    _distinct(file, json_path, report_path)
    with _clean_errors():
        session = _session(keep_inputs=False, checksums=bool(report_path))
        _run_file(session, file, arguments, encoding)
        if timings:
            click.echo("\nSeconds  Line  Command")
            for entry in session.entries:
                click.echo(
                    f"{entry.seconds:7.3f} {entry.text.line:5}  {' '.join(entry.text.value.split())[:65]}"
                )
        _write_results(session, json_path, report_path, timings=timings)
        unwritten = _list_unwritten(session)
    sys.exit(int(strict and unwritten))


@main.command(context_settings=_TAKES_ARGUMENTS)
@_SCRIPT
@_ARGUMENTS
@_JSON
@_REPORT
@_output("--emit-r", "r_path", "Write the check from our variables as an R script, which holds those data.")
@click.option("--strict", is_flag=True, help="Fail if anything is unchecked, taken as given or not written.")
@click.option("--skip-tests", is_flag=True, help="Leave out tests of independence, which are slow in R.")
@_ENCODING
def validate(
    file: Path,
    arguments: tuple[str, ...],
    json_path: Path | None,
    report_path: Path | None,
    r_path: Path | None,
    strict: bool,
    skip_tests: bool,
    encoding: str | None,
) -> None:
    """Run a script here and in R, and compare its variables and every result."""
    _distinct(file, json_path, report_path, r_path)
    with _clean_errors():
        from tempfile import TemporaryDirectory

        from sharestat.engine.base.whole_files import write_text
        from sharestat.validation import summary
        from sharestat.validation.harness import Validation
        from sharestat.validation.rsession import NoRError, require_r
        from sharestat.validation.script_check import ScriptCheck

        try:
            require_r()
        except NoRError as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(2)
        session = _session(keep_inputs=True, checksums=bool(report_path))
        with TemporaryDirectory() as scratch:
            check = ScriptCheck(session, Path(scratch), leave_out_tests=skip_tests)
            _run_file(session, file, arguments, encoding)
        if r_path:
            pairs = [
                (summary.heading(entry), result) for entry in session.entries for result in entry.results
            ]
            code = Validation([result for _, result in pairs]).standalone([heading for heading, _ in pairs])
            write_text(r_path, code, replace=True)
        findings = check.findings()
        click.echo(summary.as_text(findings))
        extra = {entry: summary.as_json(verdict) for entry, verdict in findings.results.items()}
        _write_results(session, json_path, report_path, extra=extra, steps=summary.steps_as_json(findings))
        unwritten = _list_unwritten(session)
    sys.exit(int(findings.differs or (strict and (unwritten or not findings.is_whole))))


@main.command()
@_SCRIPT
@_ENCODING
def check(file: Path, encoding: str | None) -> None:
    """List every syntax error and unsupported command, without data or side effects."""
    with _clean_errors():
        from sharestat.dsl.tools.check import check_file
        from sharestat.engine.base.errors import counted

        problems, notes = check_file(file, encoding)
        for note in notes:
            click.echo(note)
        for problem in problems:
            click.echo(f"{problem}\n", err=True)
        click.echo(f"{file}: {counted(len(problems), 'problem') if problems else 'no problems'} found")
    sys.exit(int(bool(problems)))


@main.command(context_settings=_TAKES_ARGUMENTS)
@_SCRIPT
@_ARGUMENTS
@_output("-o", "out", "Write the script here, not to standard output. A name that ends in .R asks for R.")
@click.option("--run", "runs", is_flag=True, help="For R: run the script, so that R can go on from its data.")
@_ENCODING
def translate(
    file: Path, arguments: tuple[str, ...], out: Path | None, runs: bool, encoding: str | None
) -> None:
    """Rewrite a .do or .sps file as a .share script, or any script as R, with the same results."""
    _distinct(file, out)
    to_r = out is not None and out.suffix.lower() == ".r"
    if (runs or arguments) and not to_r:
        raise click.UsageError("--run and a script's arguments go with -o OUT.R.")
    with _clean_errors():
        from sharestat.dsl.tools.translate import translate_file
        from sharestat.engine.base.whole_files import write_text

        if out and to_r:
            from sharestat.validation.readable.script import write_in_r

            click.echo(write_in_r(file, out, arguments, run=runs, encoding=encoding))
        elif out:
            write_text(out, translate_file(file, encoding), replace=True)
        else:
            click.echo(translate_file(file, encoding), nl=False)


@main.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def init(folder: Path) -> None:
    """Write the example scripts into a folder. Files that exist are left alone."""
    with _clean_errors():
        from sharestat.engine.base.whole_files import write_text
        from sharestat.engine.io.files import write_data
        from sharestat.engine.surveys.examples import synthetic

        folder.mkdir(parents=True, exist_ok=True)
        for example in sorted(path for path in EXAMPLES.iterdir() if path.is_file()):
            if (target := folder / example.name).exists():
                click.echo(f"kept   {target}")
            else:
                write_text(target, example.read_text(encoding="utf-8"), replace=False)
                click.echo(f"wrote  {target}")
        if not (margins := folder / "margins.csv").exists():
            write_data(synthetic("share_margins"), margins, replace=False)
            click.echo(f"wrote  {margins}, the population margins of `sysuse share`")
        click.echo(f"Try: sharestat run {folder / 'quickstart.share'}")


def _session(*, keep_inputs: bool, checksums: bool) -> Session:
    with _never_collected():
        import sharestat.dsl.runtime.interpreter  # noqa: F401
        from sharestat.dsl.runtime.session import Session

    _postpone_numpy_tools()
    session = Session(echo=True, keep_inputs=keep_inputs)
    session.checksums = {} if checksums else None
    return session


def _run_file(session: Session, file: Path, arguments: tuple[str, ...], encoding: str | None) -> None:
    from sharestat.dsl.runtime.interpreter import run_file

    run_file(session, file, arguments, encoding)


def _list_unwritten(session: Session) -> bool:
    """Name the files that the script asked for and that were not written, and say whether there are any."""
    from sharestat.dsl.declarations.unwritten import Unwritten

    if lost := session.state(Unwritten).summary():
        click.echo(lost, err=True)
    return bool(lost)


@contextmanager
def _never_collected() -> Iterator[None]:
    """Modules live to the end. Not searching them for garbage, then or at exit, saves a fifth of start-up."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _postpone_numpy_tools() -> None:
    """scipy touches every part of numpy as it loads. These two, half its cost, now wait until used."""
    from importlib.util import LazyLoader, find_spec, module_from_spec

    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(sys.modules["numpy"], name, module)


def _write_results(
    session: Session, json_path: Path | None, report_path: Path | None, **details: Any
) -> None:
    from sharestat.engine.base.whole_files import write_text

    if json_path:
        from sharestat.dsl.tools.json_results import json_results

        write_text(json_path, json_results(session.entries, **details), replace=True)
    if report_path:
        from sharestat.dsl.tools.html_report import html_report

        write_text(report_path, html_report(session, **details), replace=True)


def _distinct(*paths: Path | None) -> None:
    named = [path.resolve() for path in paths if path]
    if len(set(named)) < len(named):
        raise click.UsageError("The script and each output need a file of their own.")


@contextmanager
def _clean_errors() -> Iterator[None]:
    """Turn any failure into a message and exit status 1."""
    from sharestat.dsl.tools.progress import progress_bar
    from sharestat.engine.base.errors import ShareError
    from sharestat.engine.base.progress import watched_by

    try:
        with watched_by(progress_bar):
            yield
        sys.stdout.flush()
        return
    except ShareError as error:
        message = str(error) if hasattr(error, "place") else f"error: {error}"
    except KeyboardInterrupt:
        message = "Interrupted. No file was left half written."
    except BrokenPipeError:
        raise  # click ends quietly
    except OSError as error:
        message = f"error: {error.filename or 'output'}: {error.strerror or error}"
    except Exception as error:
        if os.environ.get("SHARESTAT_DEBUG"):
            raise
        message = f"internal error ({type(error).__name__}: {error}). SHARESTAT_DEBUG=1 shows the details."
    click.echo(message, err=True)
    sys.exit(1)
