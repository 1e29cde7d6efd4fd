"""Translating results to R, running them there, and writing the R script out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import indent

from sharestat.engine.base.progress import track
from sharestat.engine.result.result import Result
from sharestat.validation.compare import Comparison, Verdict
from sharestat.validation.registry import UncheckedError, tolerance_of, translate, translation_of
from sharestat.validation.rscript import Code, RScript, call, comment
from sharestat.validation.rsession import RError, RFaultError, RPackageError, RSession

_HEADER = """\
# Written by sharestat validate. Run it with Rscript: it needs only R and the packages that it loads.
# It has three parts: helper functions and designs, the analysis, and the prepared variables.
# A variable x is called v_x here."""


@dataclass(frozen=True)
class _Check:
    result: Result
    code: Code | None
    reason: str = ""


@contextmanager
def stops_recorded(verdict: Verdict) -> Iterator[None]:
    """Put the reason for which R stops into the verdict."""
    try:
        yield
    except RFaultError as fault:
        verdict.differences.append(f"R found a fault: {fault}")
    except RPackageError as package:
        verdict.unchecked.append(f'R lacks the package {package}; install.packages("{package}") adds it')
    except RError as error:
        verdict.unchecked.append(f"R stopped: {error}")


class Validation:
    """The R counterparts of some results."""

    def __init__(self, results: Sequence[Result]) -> None:
        self._script = RScript()
        self._checks = [self._translated(result) for result in results]

    def verdicts(self) -> list[Verdict]:
        """Run R, and compare each result."""
        return list(track(self.one_by_one(), "Checking in R", len(self._checks)))

    def one_by_one(self) -> Iterator[Verdict]:
        session = RSession(self._script)
        return (self._verdict(session, check) for check in self._checks)

    def standalone(self, headings: Sequence[str]) -> str:
        """An R script that prints every result, each under its heading."""
        steps = [
            call("show", heading, check.code) if check.code else comment(f"{heading}: {check.reason}")
            for heading, check in zip(headings, self._checks, strict=True)
        ]
        analysis = "analysis <- function() {\n" + indent("\n\n".join(steps), "  ") + "\n}"
        data = f"# The prepared variables\n{self._script.data_as_code()}"
        return "\n\n".join([_HEADER, self._script.preamble(), analysis, data, "invisible(analysis())\n"])

    def _translated(self, result: Result) -> _Check:
        try:
            if result.call is None:
                raise UncheckedError("R has no counterpart of this command")
            return _Check(result, translate(self._script, result.call))
        except UncheckedError as reason:
            return _Check(result, None, str(reason))

    def _verdict(self, session: RSession, check: _Check) -> Verdict:
        made_by = check.result.call
        if check.code is None or made_by is None:
            return Verdict(unchecked=[check.reason])
        verdict = Verdict(tolerance_of(made_by))
        translation = translation_of(made_by.function)
        with stops_recorded(verdict):
            theirs = session.run(check.code)
            Comparison(verdict, self._script.aliases, translation.settings).add(check.result, theirs)
            verdict.credit(theirs.get("by") or translation.by)
        verdict.versions = session.versions(verdict.computed_by)
        return verdict


def validate(result: Result) -> Verdict:
    """Repeat the analysis behind a result in R, from the same variables, and compare every number."""
    return Validation([result]).verdicts()[0]
