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


@main.command(context_settings={"ignore_unknown_options": True})
@_SCRIPT
@click.argument("arguments", nargs=-1)
@_JSON
@_REPORT
@click.option("--timings", is_flag=True, help="Time every command.")
def run(
    file: Path, arguments: tuple[str, ...], json_path: Path | None, report_path: Path | None, timings: bool
) -> None:
    """Run a .share, .do or .sps file. ARGUMENTS become the macros `1', `2' and so on."""
    if flags := [word for word in arguments if word.startswith("-") and not word[1:2].isdigit()]:
        raise click.NoSuchOption(flags[0])
    _distinct(file, json_path, report_path)
    with _clean_errors():
        session = _ran(file, arguments, keep_inputs=False, checksums=bool(report_path))
        if timings:
            click.echo("\nSeconds  Line  Command")
            for entry in session.entries:
                click.echo(
                    f"{entry.seconds:7.3f} {entry.text.line:5}  {' '.join(entry.text.value.split())[:65]}"
                )
        _write_results(session, json_path, report_path, timings=timings)


@main.command()
@_SCRIPT
@_JSON
@_REPORT
@_output("--emit-r", "r_path", "Write a standalone R script, which holds the prepared variables.")
def validate(file: Path, json_path: Path | None, report_path: Path | None, r_path: Path | None) -> None:
    """Run a script here and in R, and compare every result."""
    _distinct(file, json_path, report_path, r_path)
    with _clean_errors():
        from sharestat.engine.base.whole_files import write_text
        from sharestat.validation import summary
        from sharestat.validation.harness import Validation
        from sharestat.validation.rsession import NoRError, require_r

        try:
            require_r()
        except NoRError as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(2)
        session = _ran(file, (), keep_inputs=True, checksums=bool(report_path))
        pairs = [(entry, result) for entry in session.entries for result in entry.results]
        validation = Validation([result for _, result in pairs])
        if r_path:
            write_text(
                r_path, validation.standalone([summary.heading(entry) for entry, _ in pairs]), replace=True
            )
        verdicts = summary.by_entry(session.entries, validation.verdicts())
        click.echo(summary.as_text(verdicts))
        extra = {entry: summary.as_json(verdict) for entry, verdict in verdicts.items()}
        _write_results(session, json_path, report_path, extra=extra)
    sys.exit(int(any(verdict.differences for verdict in verdicts.values())))


@main.command()
@_SCRIPT
def check(file: Path) -> None:
    """List every syntax error and unsupported command, without data or side effects."""
    with _clean_errors():
        from sharestat.dsl.tools.check import check_file
        from sharestat.engine.base.errors import counted

        problems, notes = check_file(file)
        for note in notes:
            click.echo(note)
        for problem in problems:
            click.echo(f"{problem}\n", err=True)
        click.echo(f"{file}: {counted(len(problems), 'problem') if problems else 'no problems'} found")
    sys.exit(int(bool(problems)))


@main.command()
@_SCRIPT
@_output("-o", "out", "Write the script here, not to standard output.")
def translate(file: Path, out: Path | None) -> None:
    """Rewrite a .do or .sps file as a .share script with the same results."""
    _distinct(file, out)
    with _clean_errors():
        from sharestat.dsl.tools.translate import translate_file
        from sharestat.engine.base.whole_files import write_text

        script = translate_file(file)
        if out:
            write_text(out, script, replace=True)
        else:
            click.echo(script, nl=False)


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


def _ran(file: Path, arguments: tuple[str, ...], *, keep_inputs: bool, checksums: bool) -> Session:
    with _never_collected():
        from sharestat.dsl.runtime.interpreter import run_file
        from sharestat.dsl.runtime.session import Session

    _postpone_numpy_tools()
    session = Session(echo=True, keep_inputs=keep_inputs)
    session.checksums = {} if checksums else None
    run_file(session, file, arguments)
    return session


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
