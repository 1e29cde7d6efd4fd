"""Command declarations and their handlers, in a folder for each heading of `help`."""
