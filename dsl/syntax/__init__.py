"""Script text with its source, statements, blocks, lists and the grammars."""
