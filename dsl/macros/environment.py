"""What macros can see."""

from pathlib import Path
from typing import Protocol

from sharestat.dsl.macros.store import Macros
from sharestat.engine.expressions.environment import Environment


class MacroEnvironment(Environment, Protocol):
    """What an expression sees, and the macros and the working folder. A script's session is one."""

    macros: Macros
    directory: Path
