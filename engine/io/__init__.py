"""Readers and writers of data files. `files` chooses among them."""
