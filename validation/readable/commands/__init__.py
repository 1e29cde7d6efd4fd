"""The translation of each command. Every module here is imported, and registers its own."""
