"""Building replicates from the design."""

from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.design.csplan import describe_design
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, NAME, NUMBER, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.replicates import resampling
from sharestat.engine.plans.files import write_plan

_METHOD = choice("JACKknife", "brr", "BOOTstrap")


@command(
    "replicate",
    "Weights",
    "Build jackknife, BRR or bootstrap replicates from the design.",
    "replicate bootstrap, reps(200) seed(1)",
    arguments=optional(_METHOD),
    options=[
        Option("METHod|type", "The method, if it is not the argument; the bootstrap by default.", _METHOD),
        Option("REPs|REPLicates", "How many: 200 for the bootstrap, and for BRR enough to balance.", INTEGER),
        Option("fay", "Fay's factor for BRR, from 0 to below 1.", NUMBER),
        Option("seed", "The random seed; by default one is drawn from `set seed`.", INTEGER),
        Option("mse", "Centre the replicates on the full sample's estimate, not on their mean."),
        Option("GENerate|prefix", "Also write the final replicate weights as NAME1, NAME2, ...", NAME),
        Option("SAVing", "With generate(), write a plan file that declares those variables.", FILE),
        Option("replace", "Overwrite an existing plan file."),
        Option("clear", "Go back to linearised standard errors."),
    ],
)
def replicate(
    session: Session,
    cmd: Command,
    *,
    method: resampling.BuiltMethod | None = None,
    generate: str | None = None,
    saving: Path | None = None,
    replace: bool = False,
    clear: bool = False,
    **options: Any,
) -> None:
    """Later estimates take their standard errors from the replicates.

    The bootstrap is Rao and Wu's. The first stage's fpc and the singleunit() rule apply. Every calibration,
    whether it came before or comes after, is repeated on each replicate. generate() writes the weights as
    they are now, so use it after the last calibration.
    """
    design = session.declared_design()
    if clear:
        if cmd.arguments or len(cmd.options) > 1:
            raise ShareError("clear goes with no other option", "Give it alone.", "clear")
        session.adopt(design.with_plan(replicates=None))
        describe_design(session)
        return
    if method and cmd.arguments and method != cmd.arguments:
        raise ShareError(f"the method is given as {cmd.arguments} and as {method}", "Give one.", method)
    for name, given, needed, present in (
        ("saving", saving, "generate", generate),
        ("replace", replace, "saving", saving),
    ):
        if given and not present:
            remedy = f"Add {needed}(); `csplan save` writes a plan that builds the replicates again."
            raise ShareError(f"{name} needs {needed}()", remedy, name)
    method = method or cmd.arguments or ("brr" if "fay" in options else "bootstrap")
    if method == "jackknife" and "seed" in options:
        raise ShareError("the jackknife draws no random numbers", "Leave seed out.", "seed")
    if method != "jackknife" and "seed" not in options:
        options["seed"] = int(session.random.integers(1_000_000_000))
    session.adopt(design := resampling.replicate(design, method, **options))
    written = resampling.write_replicates(design, generate) if generate else None
    describe_design(session)
    if written and written.plan.replicates:
        names = written.plan.replicates.columns
        session.data = written.data
        session.say(f"variables {names[0]} to {names[-1]} created")
        if lost := len(design.replicates.scales if design.replicates else ()) - len(names):
            session.note(f"{lost:,} replicates were left out, as their weights could not be adjusted.")
        if saving:
            write_plan(written.plan, saving, replace=replace)
            session.say(f"file {saving} saved")
        elif design.replicates and np.ptp(design.replicates.scales) > 0:
            session.note("The replicates have different scales. saving() writes a plan file that holds them.")
