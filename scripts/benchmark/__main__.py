"""The benchmark's command line and its tables, which are Markdown."""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from sharestat.scripts.benchmark.jobs import JOBS, ROWS, Job
from sharestat.scripts.benchmark.measure import SHARESTAT, Bench, FailedError, Run, disagreement
from sharestat.scripts.benchmark.study import STUDY

PEERS = {"svy": "svy", "r": "R"} | {name: name for name in ("polars", "pyfixest", "pyreadstat")}
_NAMES = [*(job.name for job in (*JOBS, *STUDY)), "study", "startup"]
_R_VERSIONS = """cat(paste0(
  "R ", getRversion(), ", survey ", packageVersion("survey"), ", mice ", packageVersion("mice")))"""


@click.command(
    epilog="\b\nJobs:\n"
    + "\n".join(f"  {job.name:23}{job.title}" for job in (*JOBS, *STUDY))
    + "\n  study\n  startup"
)
@click.argument("names", metavar="[JOB]...", nargs=-1, type=click.Choice(_NAMES))
@click.option("--peer", "peers", multiple=True, type=click.Choice([*PEERS, "none"]), help="All by default.")
@click.option("--rows", type=click.IntRange(10_000), default=ROWS, show_default=True)
@click.option("--growth", is_flag=True, help="Time sharestat alone, also at a tenth and ten times the rows.")
@click.option("--repeats", type=click.IntRange(1), default=7, show_default=True, help="The best time counts.")
@click.option(
    "--timeout", type=click.FloatRange(1), default=600, show_default=True, help="Seconds per process."
)
@click.option(
    "--data", type=click.Path(file_okay=False, path_type=Path), help="Keep the data in this folder."
)
def main(
    names: tuple[str, ...],
    peers: tuple[str, ...],
    rows: int,
    growth: bool,
    repeats: int,
    timeout: float,
    data: Path | None,
) -> None:
    """Time all jobs, or those named. A peer's time is given only if its answer agrees with sharestat's.

    The exit status is 1 if sharestat fails or an answer differs.
    """
    jobs = [job for job in JOBS if job.name in names or not names]
    study = [job for job in STUDY if not growth and (not names or {job.name, "study"} & set(names))]
    versions = {peer: _version(peer) for peer in PEERS if not growth and (peer in peers or not peers)}
    click.echo(_setting(rows, [found or f"no {PEERS[peer]}" for peer, found in versions.items()]))
    present, faults = [peer for peer, found in versions.items() if found], list[str]()
    with TemporaryDirectory() as scratch:
        bench = Bench((data or Path(scratch)).resolve(), repeats, timeout)
        bench.folder.mkdir(parents=True, exist_ok=True)
        try:
            if jobs:
                _table(
                    _growth(bench, jobs, rows)
                    if growth
                    else _comparison(
                        bench, jobs, rows, [peer for peer in present if peer in ("svy", "r")], faults
                    )
                )
            if study:
                _table(_study(bench, study, rows, present, faults))
            if "startup" in names or not (names or growth):
                _table(_startup(bench))
        except FailedError as error:
            faults.append(f"sharestat {error}")
    for fault in faults:
        click.echo(fault, err=True)
    sys.exit(int(bool(faults)))


def _comparison(
    bench: Bench, jobs: Sequence[Job], rows: int, peers: Sequence[str], faults: list[str]
) -> Iterator[Sequence[str]]:
    yield [
        "Job",
        "sharestat",
        "First call",
        *(cell for peer in peers for cell in (PEERS[peer], "Ratio")),
    ]
    for job in jobs:
        ours = bench.run(job, "sharestat", rows)
        cells = [job.title, _cost(ours), f"{_figure(ours.first)} s" if ours.first else ""]
        for peer in peers:
            shown, ratio = _against(bench, job, peer, rows, ours, faults) if peer in job.peers else ("", 0.0)
            cells += [shown, f"{_figure(ratio)}×" if ratio else ""]
        yield cells


def _study(
    bench: Bench, jobs: Sequence[Job], rows: int, peers: Sequence[str], faults: list[str]
) -> Iterator[Sequence[str]]:
    yield ["Job", "sharestat", "Peer", "Its cost", "Ratio"]
    for job in jobs:
        ours, peer = (
            bench.run(job, "sharestat", rows),
            next((peer for peer in job.peers if peer in peers), None),
        )
        shown, ratio = _against(bench, job, peer, rows, ours, faults) if peer else ("", 0.0)
        yield [
            job.title,
            _cost(ours),
            PEERS[peer] if peer else "",
            shown,
            f"{_figure(ratio)}×" if ratio else "",
        ]


def _against(bench: Bench, job: Job, peer: str, rows: int, ours: Run, faults: list[str]) -> tuple[str, float]:
    """A peer's cost in words, and how many times sharestat's time it took."""
    try:
        theirs = bench.run(job, peer, rows)
    except FailedError as error:
        return str(error)[:200].replace("|", "/"), 0.0
    if difference := disagreement(job, ours, theirs):
        faults.append(f"{job.name} in {PEERS[peer]}: {difference}")
        return "differs", 0.0
    return _cost(theirs), theirs.seconds / ours.seconds


def _growth(bench: Bench, jobs: Sequence[Job], rows: int) -> Iterator[Sequence[str]]:
    sizes = rows // 10, rows, rows * 10
    yield ["Job", *(f"{size:,} rows" for size in sizes), "Time", "Memory"]
    for job in jobs:
        if job.rows is None:
            runs = [bench.run(job, "sharestat", size) for size in sizes]
            grown = runs[2].seconds / runs[1].seconds, runs[2].megabytes / runs[1].megabytes
            times = (f"{factor:.1f}×" for factor in grown)
            yield [job.title, *map(_cost, runs), *times]


def _startup(bench: Bench) -> Iterator[Sequence[str]]:
    yield ["Start-up", "Cost"]
    yield ["`sharestat --version`", _cost(bench.best_of([SHARESTAT, "--version"]))]
    small = next(job for job in JOBS if job.name == "small")
    script = bench.run(small, "sharestat", ROWS)
    pandas = bench.best_of([sys.executable, "-c", "import pandas"])
    yield ['`python -c "import pandas"`', _cost(pandas)]
    yield [small.title, f"{_cost(script)}: {script.seconds / pandas.seconds:.2f}× that"]


def _table(lines: Iterator[Sequence[str]]) -> None:
    """Print each line as soon as it is measured."""
    heading = next(lines)
    click.echo(f"\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
    for cells in lines:
        click.echo(f"| {' | '.join(cells)} |")


def _cost(run: Run) -> str:
    return f"{_figure(run.seconds)} s, {run.megabytes:,.0f} MB"


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 9.95 else f"{number:#.2g}"


def _version(peer: str) -> str:
    """A peer's versions; nothing if it is not installed."""
    if peer == "r":
        call = ["Rscript", "-e", _R_VERSIONS]
        return subprocess.run(call, capture_output=True, text=True).stdout if shutil.which("Rscript") else ""
    with suppress(PackageNotFoundError):
        return f"{peer} {version(peer)}"
    return ""


def _setting(rows: int, peers: Sequence[str]) -> str:
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))[0]
    ours = ", ".join(
        f"{name} {version(name)}" for name in ("sharestat", "numpy", "pandas", "scipy", "pyarrow")
    )
    machine = f"{processor}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, {platform.system()}"
    return (
        f"{rows:,} rows. {machine}.\n"
        + "; ".join([f"Python {platform.python_version()}, {ours}", *peers])
        + "."
    )


if __name__ == "__main__":
    main(prog_name="scripts/bench")
