"""Asking the C library to keep freed memory for reuse, in processes that are ours.

By default glibc hands the top of its heap back at once. numpy's next temporary array then faults every page
in again, which can take longer than the arithmetic on it.
"""

import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_SETTINGS = {_TRIM_THRESHOLD: 256 << 20, _TOP_PAD: 64 << 20, _MMAP_THRESHOLD: 32 << 20}


def keep_freed_memory() -> None:
    """It does nothing where the C library is not glibc."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for setting, size in _SETTINGS.items():
                mallopt(setting, size)
