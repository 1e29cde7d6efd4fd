"""The prefix that sets the design aside."""

from dataclasses import replace

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.engine.result.result import Result


@command(
    "unweighted", "Estimates", "Estimate without the declared design.", "unweighted: mean age", form="prefix"
)
def unweighted(session: Session, cmd: Command) -> list[Result]:
    assert cmd.inner is not None
    return results_of(session, replace(cmd.inner, unweighted=True))
