"""Hot deck, chained equations and pooling.

imputed = impute(design, [Model("pmm", "income"), Model("logit", "poor")], ["age", "i.sex"], seed=1)
mean(imputed.design, "income")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sharestat.engine.impute.chained_equations import impute
    from sharestat.engine.impute.declaration import declare_imputations
    from sharestat.engine.impute.hot_deck import Deck, hotdeck
    from sharestat.engine.impute.model import Model
    from sharestat.engine.result.pooling import pool_results

__all__ = ["Deck", "Model", "declare_imputations", "hotdeck", "impute", "pool_results"]

_HOMES = {
    "Deck": "impute.hot_deck",
    "Model": "impute.model",
    "declare_imputations": "impute.declaration",
    "hotdeck": "impute.hot_deck",
    "impute": "impute.chained_equations",
    "pool_results": "result.pooling",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that pooling does not load the chains."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"sharestat.engine.{_HOMES[name]}"), name)
