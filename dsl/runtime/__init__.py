"""The session, the interpreter, stored results and return codes."""
