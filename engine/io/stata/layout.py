"""The sizes and codes of each release of Stata's .dta format."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.data.column import Level
from sharestat.engine.data.missing import name_tag, tagged, tags
from sharestat.engine.io.binary import DamagedError
from sharestat.engine.io.extras import KEY

EXTRAS = f"_{KEY}"
"""The characteristic of a variable that holds what Stata has no place for."""
LONGEST_CHARACTERISTIC = 67_780
"""In bytes. A longer one goes on in characteristics that `continuation` names."""
STORAGE = {"i1": "byte", "i2": "int", "i4": "long", "f4": "float", "f8": "double"}
STRL = "u8"
_NUMERIC = tuple(STORAGE)
FIRST_MISSING = {"i1": 101, "i2": 32_741, "i4": 2_147_483_621}
_MISSING_BITS = {"f4": (0x7F00_0000, 11), "f8": (0x7FE0_0000_0000_0000, 40)}
"""The bits of ``.`` in a float, and the shift of the tag that is added to them."""


@dataclass(frozen=True)
class Layout:
    release: int

    @property
    def tagged(self) -> bool:
        """Whether sections stand between markers such as ``<data>``."""
        return self.release >= 117

    @property
    def name(self) -> int:
        return 129 if self.release >= 118 else 33 if self.release >= 110 else 9

    @property
    def format(self) -> int:
        return 57 if self.release >= 118 else 49 if self.release >= 114 else 12

    @property
    def label(self) -> int:
        return 321 if self.release >= 118 else 81 if self.release >= 108 else 32

    @property
    def position(self) -> str:
        """The struct code of a variable's position."""
        return "I" if self.release in (119, 121) else "H"

    @property
    def count(self) -> str:
        """The struct code of a row's position."""
        return "Q" if self.release >= 118 else "I"

    @property
    def strl_bits(self) -> int:
        """How many bits of a reference to a long string name its variable."""
        return 32 if self.release == 117 else 24 if self.position == "I" else 16

    @property
    def longest(self) -> int:
        return 2045 if self.tagged else 244

    @property
    def type_codes(self) -> dict[str, int]:
        if self.tagged:
            return {**dict(zip(_NUMERIC, range(65530, 65525, -1), strict=True)), STRL: 32768}
        return dict(zip(_NUMERIC, range(251, 256) if self.release >= 111 else b"bilfd", strict=True))

    def dtype(self, code: int) -> str:
        for dtype, known in self.type_codes.items():
            if code == known:
                return dtype
        width = code if self.release >= 111 else code - 127
        if not 0 < width <= self.longest:
            raise DamagedError(f"a variable has the unknown type {code}")
        return f"V{width}"

    def doubles(self, stored: Array) -> Floats:
        """Stored numbers as doubles, with tagged missing values."""
        dtype = stored.dtype.str[1:]
        if dtype in FIRST_MISSING:
            first = FIRST_MISSING[dtype] + 26 * (self.release < 113)
            absent = np.flatnonzero(stored >= first)
            tag = stored[absent] - first
        else:
            bits, shift = _MISSING_BITS[dtype]
            limit = 2.0**127 if dtype == "f4" else 2.0**1023 if self.release > 105 else 2.0**333
            absent = np.flatnonzero(~((stored < limit) & (stored > -np.inf)))
            tag = (stored[absent].view(f"u{dtype[1]}") - bits) >> shift
        with np.errstate(invalid="ignore"):
            values = stored.astype(np.float64, copy=False)
        values[absent] = tagged(np.where(tag <= 26, tag, 0))
        return values


def continuation(key: str, number: int) -> str:
    """The characteristic that holds a later part of another."""
    owner, _, name = key.removesuffix("]").partition("[")
    return f"{owner}[{name[:20]}__part{number}]"


def whole_labels(labels: Mapping[Level, str]) -> dict[Level, str]:
    """The labels that Stata can hold."""

    def fits(key: Level) -> bool:
        return (
            name_tag(key) is not None
            if isinstance(key, str)
            else -(2**31) < key < FIRST_MISSING["i4"] and key % 1 == 0
        )

    return {key: text for key, text in labels.items() if fits(key)}


def stored_as(values: Floats, dtype: str) -> Array:
    """The inverse of `Layout.doubles`. Tags beyond ``.z`` become ``.``."""
    absent = np.isnan(values)
    tag = tags(values[absent])
    tag[tag > 26] = 0
    stored = np.where(absent, 0, values).astype(f"<{dtype}")
    if dtype in FIRST_MISSING:
        stored[absent] = FIRST_MISSING[dtype] + tag
    else:
        bits, shift = _MISSING_BITS[dtype]
        stored.view(f"<i{dtype[1]}")[absent] = bits + (tag << shift)
    return stored
