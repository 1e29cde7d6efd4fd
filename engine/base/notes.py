"""Notes: text for the user, which code tells apart by its kind and never by its words."""

from __future__ import annotations

from typing import Any


class Note(str):
    """A note that code must recognise. Any other note can be a plain string.

    ``kind`` says what it is about, such as ``"missing values"``, and ``subject`` which variable or group.
    """

    kind: str
    subject: str

    def __new__(cls, text: str, kind: str, subject: str = "") -> Note:
        note = super().__new__(cls, text)
        note.kind, note.subject = kind, subject
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str(self), self.kind, self.subject


def topic_of(note: str) -> tuple[str, str]:
    """What a note is about. Notes that differ only in their counts have the same topic."""
    return (note.kind, note.subject) if isinstance(note, Note) else ("", note)
