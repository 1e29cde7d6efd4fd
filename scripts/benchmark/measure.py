"""Running one job in one tool, in a process of its own.

A child's peak memory starts from its parent's, so this module loads no data and no numerical library.
"""

import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isclose, isnan
from pathlib import Path
from threading import Timer
from time import perf_counter

from sharestat.scripts.benchmark.jobs import EXACT, SCRIPTS, Job
from sharestat.scripts.benchmark.timing import ENOUGH_SECONDS

SHARESTAT = str(Path(sys.executable).with_name("sharestat"))
_PYTHON = (sys.executable, "-m")
_WORKERS = {
    "sharestat": (*_PYTHON, "sharestat.scripts.benchmark.in_sharestat"),
    "svy": (*_PYTHON, "sharestat.scripts.benchmark.in_svy"),
    "r": ("Rscript", str(Path(__file__).with_name("in_r.R"))),
    **dict.fromkeys(
        ("polars", "pyfixest", "pyreadstat"), (*_PYTHON, "sharestat.scripts.benchmark.in_libraries")
    ),
}


class FailedError(Exception):
    """A process that gave no answer."""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    answer: Mapping[str, Sequence[float]] = field(default_factory=dict)
    first: float | None = None
    """The time of the first call in its process, which also loads libraries and fresh memory."""


@dataclass(frozen=True)
class Bench:
    folder: Path
    repeats: int
    timeout: float

    def run(self, job: Job, tool: str, rows: int) -> Run:
        """The best time of a job, the peak memory of its process, and its answer."""
        folder = self._with_data(job, tool, job.rows or rows)
        if job.whole_process and tool == "sharestat":
            (folder / "job.share").write_text(SCRIPTS[job.name], encoding="utf-8")
            run = self.best_of([SHARESTAT, "run", "job.share", "--json", "answer.json"], folder)
            last = json.loads((folder / "answer.json").read_text(encoding="utf-8"))["results"][-1]["rows"]
            return Run(
                run.seconds, run.megabytes, {key: [row[key] for row in last] for key in ("estimate", "se")}
            )
        call = [*_WORKERS[tool], job.name, job.files[0]]
        if job.whole_process:
            run = self.best_of([*call, "1"], folder)
        else:
            run = self._once([*call, str(self.repeats)], folder)
        lines = map(str.split, (folder / "answer.txt").read_text(encoding="utf-8").splitlines())
        answer = {key: [float(word.replace("NA", "nan")) for word in words] for key, *words in lines}
        best, first = answer.pop("seconds")
        return replace(run, answer=answer) if job.whole_process else Run(best, run.megabytes, answer, first)

    def best_of(self, call: Sequence[str], folder: Path | None = None) -> Run:
        """The fastest of several whole processes."""
        runs: list[Run] = []
        while len(runs) < self.repeats and sum(run.seconds for run in runs) < ENOUGH_SECONDS:
            runs.append(self._once(call, folder or self.folder))
        return Run(min(run.seconds for run in runs), max(run.megabytes for run in runs))

    def _once(self, call: Sequence[str], folder: Path) -> Run:
        with (folder / "errors.txt").open("w+", encoding="utf-8", errors="replace") as errors:
            start = perf_counter()
            process = subprocess.Popen(call, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors)
            (alarm := Timer(self.timeout, process.kill)).start()
            try:
                _, status, usage = os.wait4(process.pid, 0)
            finally:
                alarm.cancel()
            seconds, process.returncode = perf_counter() - start, os.waitstatus_to_exitcode(status)
            errors.seek(0)
            if seconds >= self.timeout:
                raise FailedError(f"stopped after {self.timeout:g} s")
            if process.returncode:
                said = " ".join(errors.read().strip().splitlines()[-3:])
                raise FailedError(f"failed with status {process.returncode}. {said}")
        return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)

    def _with_data(self, job: Job, tool: str, rows: int) -> Path:
        folder = self.folder / str(rows)
        folder.mkdir(parents=True, exist_ok=True)
        names = [
            name if "." in name else f"{name}.{'csv' if tool == 'r' else 'parquet'}" for name in job.files
        ]
        if absent := [name for name in names if not (folder / name).exists()]:
            self._once([*_PYTHON, "sharestat.scripts.benchmark.workload", str(rows), ".", *absent], folder)
        return folder


def disagreement(job: Job, ours: Run, theirs: Run) -> str:
    """The first number on which two answers differ, in words; nothing if they agree."""
    for key, own in ours.answer.items():
        other = theirs.answer.get(key, ())
        if len(own) != len(other):
            return f"{len(other):,} values of {key} for sharestat's {len(own):,}"
        for place, (mine, peers) in enumerate(zip(own, other, strict=True), 1):
            # Where a domain lies in one PSU, sharestat gives no standard error and the peers give zero.
            degenerate = key == "se" and isnan(mine) and not peers > EXACT
            if not degenerate and not isclose(
                mine, peers, rel_tol=job.tolerances.get(key, EXACT), abs_tol=1e-12
            ):
                return f"{key} {place} is {peers:.9g}, and sharestat's is {mine:.9g}"
    return ""
