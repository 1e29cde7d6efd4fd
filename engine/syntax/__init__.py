"""Text that knows its place, and running a grammar over it."""
