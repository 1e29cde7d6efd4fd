"""Synthetic example data, made from fixed seeds. No row describes a real person.

Each module is a family, and its ``DATASETS`` maps names such as ``share`` and ``share_margins`` to the
functions that make them.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from sharestat.engine.base.errors import unknown
from sharestat.engine.data.dataset import Dataset


@cache
def synthetic(name: str) -> Dataset:
    """One synthetic dataset."""
    families = [family for family in _families() if name.partition("_")[0] == family.partition("_")[0]]
    makers = {key: make for family in families for key, make in _makers(family).items()}
    if name not in makers:
        raise unknown("synthetic dataset", name, synthetic_names())
    return makers[name]()


def synthetic_names() -> list[str]:
    return sorted(name for family in _families() for name in _makers(family))


def _families() -> list[str]:
    return [module.name for module in iter_modules(__path__)]


def _makers(family: str) -> dict[str, Callable[[], Dataset]]:
    return getattr(import_module(f"{__name__}.{family}"), "DATASETS", {})
