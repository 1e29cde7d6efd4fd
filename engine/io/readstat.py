"""Calls to pyreadstat, in another process, so that a crash of its C library cannot take the data with it."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from sharestat.engine.io.binary import DamagedError

_CHILD = Path(__file__).with_name("readstat_child.py")


def call(function: str, *arguments: Any, **options: Any) -> Any:
    """What a reader gives, as its columns and a dict of its metadata; None from a writer."""
    request = pickle.dumps((function, arguments, options))
    child = subprocess.run([sys.executable, "-P", _CHILD], input=request, capture_output=True, check=False)
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise DamagedError(f"the ReadStat library stopped ({''.join(last_words) or child.returncode})")
    problem, answer = pickle.loads(child.stdout)
    if problem:
        raise DamagedError(problem[0].lower() + problem[1:].rstrip("."))
    return answer
