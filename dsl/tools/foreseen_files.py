"""For ``check``: the files that a script's tables and graphs would not write."""

from sharestat.dsl.commands.output.requests import Request
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.unavailable import is_skipped_graph, is_skipped_output
from sharestat.dsl.declarations.unwritten import files_named
from sharestat.engine.syntax.source import Text


class Foresight:
    """Sees a script's commands in order."""

    def __init__(self) -> None:
        self._no_graph = False
        self._workbook: list[str] = []

    def notes(self, cmd: Command) -> list[str]:
        """Why a command would be skipped, where its declaration does not say, and the files that it names."""
        name, request = cmd.declaration.name, cmd.arguments if isinstance(cmd.arguments, Request) else None
        # What a macro holds may be only a guess.
        obstacle = request and request.obstacle
        obstacle = obstacle if obstacle and not set(_written(obstacle.place).value) & set("`$") else None
        files = files_named(_written(cmd.text))
        if name == "putexcel set":
            self._workbook = [word.unquoted() for word in _written(cmd.text).split(",")[0].words()[2:3]]
        if (
            is_skipped_graph(cmd.declaration)
            or (request and request.draws)
            or cmd.declaration.name in _OWN_GRAPHS
        ):
            self._no_graph = is_skipped_graph(cmd.declaration) or obstacle is not None
        notes = [f"`{name}` is skipped: {obstacle.cause}."] if obstacle else []
        if obstacle or is_skipped_output(cmd.declaration) or (name == "graph export" and self._no_graph):
            notes += [f"{file} would not be written." for file in files]
        if obstacle and name == "putexcel" and not files:
            notes += [f"{file} would not be written whole." for file in self._workbook]
        return notes


_OWN_GRAPHS = {f"graph {kind}" for kind in ("estimates", "weights", "bounds", "missing", "traces")}


def _written(text: Text) -> Text:
    """As the script has it, before its macros were expanded."""
    return text.source.text()[min(text.offsets) : max(text.offsets)]
