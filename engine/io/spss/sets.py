"""Multiple-response sets, between the records of a system file and a characteristic of the data."""

import json
import re
from collections.abc import Callable, Mapping

from sharestat.engine.io.extras import Losses

_HEAD = re.compile(rb"\s*([^=\s]+)=(C |D|E \d+ )")
_LENGTH = re.compile(rb"(\d+) ")


def read_sets(raw: bytes, decode: Callable[[bytes], str], names: Mapping[bytes, str]) -> str:
    """JSON with each set's name, kind, counted value, label and variables, by their short ``names``."""
    sets, position = [], 0
    while head := _HEAD.match(raw, position):
        texts, position = [""] * (head[2] == b"C "), head.end()
        while len(texts) < 2 and (length := _LENGTH.match(raw, position)):
            position = length.end() + int(length[1])
            texts.append(decode(raw[length.end() : position]))
            position += raw[position : position + 1] == b" "
        members = raw[position:].partition(b"\n")[0]
        position += len(members)
        variables = [names[short] for short in members.upper().split() if short in names]
        if len(texts) == 2:
            sets.append([decode(head[1]), head[2].decode().strip(), *texts, variables])
    return json.dumps(sets) if sets else ""


def written_sets(text: str, short: Mapping[str, bytes], losses: Losses) -> tuple[bytes, bytes]:
    """The record of ordinary sets, and that of those whose categories are labelled by the counted value."""
    records = [b"", b""]
    for name, kind, value, label, variables in json.loads(text or "[]"):
        members = [short[variable].lower() for variable in variables if variable in short]
        if len(members) < len(variables):
            losses.add("Variables were dropped or renamed, and have left the response set {}.", name)
        if len(members) > 1:
            start = b"C " if kind == "C" else (kind if kind == "D" else f"{kind} ").encode() + _counted(value)
            records[kind[0] == "E"] += (
                name.encode() + b"=" + start + _counted(label) + b" ".join(members) + b"\n"
            )
    return records[0], records[1]


def _counted(text: str) -> bytes:
    return b"%d %s " % (len(text.encode()), text.encode())
