"""For ``check``: the files that a script's tables and graphs would not write."""

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.unavailable import SKIPPED_TOPIC
from sharestat.dsl.declarations.unwritten import files_named


class Foresight:
    """Sees a script's commands in order."""

    def notes(self, cmd: Command) -> list[str]:
        if cmd.declaration.topic != SKIPPED_TOPIC:
            return []
        return [f"{file} would not be written." for file in files_named(cmd.text)]
