"""How a command is declared, and how a statement becomes a typed command by its declaration."""
