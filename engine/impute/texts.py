"""Text variables in chained equations, which impute their codes and turn them back into text."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.design.design import Design
from sharestat.engine.impute.flags import nonresponse
from sharestat.engine.impute.model import Model, Recorder
from sharestat.engine.impute.output import Stack
from sharestat.engine.impute.visits import CODED_TEXT, PARTNER

_UNORDERED = ("logit", "probit", "mlogit", "hotdeck")
_RULES = ("lower", "upper", "eligible", "of", "weight")


@dataclass(frozen=True, eq=False)
class Texts:
    """The text variables that some models impute, each with its levels in the order of their codes."""

    stack: Stack
    levels: Mapping[str, Array]

    @classmethod
    def of(cls, stack: Stack, models: Sequence[Model]) -> Texts:
        data, levels = stack.before.data, {}
        for name, model in ((name, own) for own in models for name in names_of(own.variables)):
            if name not in data or not (column := data[name]).is_string:
                continue
            ordered = model.continuous or model.lower is not None or model.upper is not None
            if model.method not in _UNORDERED or ordered or model.brackets or model.trim:
                remedy = "Use logit, mlogit or hotdeck without bounds, or give it numbers with `encode`."
                raise ShareError(
                    f"{name} holds text, which has no order or size", remedy, name, kind="type mismatch"
                )
            levels[name] = np.unique(column.values[~column.missing])
            if model.method in ("logit", "probit") and len(levels[name]) > 2:
                cause = f"{name} has {len(levels[name]):,} values, and {model.method} is for two"
                raise ShareError(cause, "Use mlogit.", name)
        return cls(stack, levels)

    def coded(self, models: Sequence[Model], missing: Sequence[str] | None) -> tuple[Stack, Sequence[Model]]:
        """The stack with codes in place of the texts, and models whose rules still see the texts."""
        if not self.levels:
            return self.stack, models

        def design(own: Design) -> Design:
            columns = {name: _codes(own.data[name], levels, missing) for name, levels in self.levels.items()}
            return own.with_plan(own.data.assign(columns))

        def model(own: Model) -> Model:
            rules: dict[str, Any] = {
                field: _OnTexts(rule, self.levels)
                for field in _RULES
                if callable(rule := getattr(own, field))
            }
            return replace(own, **rules)

        stack = replace(self.stack, before=design(self.stack.before), after=design(self.stack.after))
        return stack, [model(own) for own in models]

    def restored(self, design: Design) -> Design:
        """The imputed design, with texts again."""
        columns = {}
        for name, levels in self.levels.items():
            given, codes = self.stack.after.data[name], design.data[name].values
            columns[name] = given.with_values(np.where(np.isnan(codes), given.values, _texts(codes, levels)))
        return design.with_plan(design.data.assign(columns)) if columns else design


@dataclass(frozen=True, eq=False)
class _OnTexts:
    rule: Callable[[Mapping[str, Array]], Any]
    levels: Mapping[str, Array]

    def __call__(self, values: Mapping[str, Array]) -> Any:
        def fetch(name: str) -> Array:
            levels = self.levels.get(name, self.levels.get(name.removeprefix(PARTNER)))
            return values[name] if levels is None else _texts(values[name], levels)

        return self.rule(Recorder(fetch))


def _codes(column: Column, levels: Array, missing: Sequence[str] | None) -> Column:
    codes = np.full(len(column), np.nan)
    codes[~column.missing] = np.searchsorted(levels, column.values[~column.missing])
    codes[column.missing & ~nonresponse(column, missing)] = tagged(name_tag(".z") or 0)
    return Column(codes, Meta(label_name=CODED_TEXT))


def _texts(codes: Array, levels: Array) -> Array:
    known = np.isin(codes, np.arange(len(levels)))
    return np.append(levels, "").astype(object)[np.where(known, codes, len(levels)).astype(np.intp)]
