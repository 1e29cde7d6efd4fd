"""Named sets of value labels, kept in step with the variables that use them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag

Labels: TypeAlias = Mapping[Level, str]


def set_labels(
    data: Any,
    *,
    variables: Mapping[str, str] | None = None,
    values: Mapping[str, Mapping[Any, str]] | None = None,
) -> pd.DataFrame:
    """A copy of the frame ``data`` with labels, which tables show and `write` saves.

    ``variables`` gives variables their labels, as in ``{"sex": "Sex of respondent"}``. ``values`` gives them
    new value labels, as in ``{"sex": {1: "Male", 2: "Female"}}``; an empty mapping removes them.
    """
    table = Dataset.of(data)
    for name, label in (variables or {}).items():
        table = relabelled(table, {name: table[name].with_meta(label=str(label))})
    for name, given in (values or {}).items():
        column = table[name]
        if column.meta.by_position:
            remedy = f"Rename them with frame[{name!r}].cat.rename_categories()."
            raise ShareError(f"the labels of {name} are its categories", remedy, name)
        if not isinstance(given, Mapping):
            raise ShareError(f"the labels of {name} are no mapping", 'Write {1: "Yes", 5: "No"}.', name)
        labels = {_code(column, name, code): str(text) for code, text in given.items()}
        table = relabelled(table, {name: column.with_meta(value_labels=labels, label_name="")})
    return table.to_pandas()


def _code(column: Column, name: str, code: Any) -> Level:
    if isinstance(code, str) and (column.is_string or name_tag(code)):
        return code
    if not column.is_string and isinstance(code, Real) and code == code:
        return float(code)
    holds = "text" if column.is_string else "numbers"
    raise ShareError(f"{name} holds {holds}, so {code!r} cannot be labelled", "Map codes to labels.", name)


def label_name(data: Dataset, variable: str) -> str:
    """The name of a variable's labels. Those without one, as from SPSS, go by the variable's name."""
    meta = data[variable].meta
    return meta.label_name or (variable if meta.value_labels and variable not in data.label_sets else "")


def label_sets(data: Dataset) -> dict[str, Labels]:
    """Every set of labels, by name."""
    in_force = ((label_name(data, name), data[name].meta.value_labels) for name in data.names)
    return {name: labels for name, labels in in_force if name and labels} | dict(data.label_sets)


def define_labels(data: Dataset, name: str, labels: Labels | None) -> Dataset:
    """Define a set, or with None drop it, for every variable that uses it."""
    users = {
        variable: data[variable].with_meta(value_labels=labels or {}, label_name=name)
        for variable in data.names
        if label_name(data, variable) == name
    }
    sets = {**data.label_sets, name: labels}
    kept = {key: value for key, value in sets.items() if value is not None}
    return replace(relabelled(data, users), label_sets=kept)


def attach_labels(data: Dataset, variables: Iterable[str], name: str) -> Dataset:
    """Give variables a set of labels, which may be defined later. The empty name detaches."""
    labels = label_sets(data).get(name, {})
    columns = {v: data[v].with_meta(value_labels=labels, label_name=name) for v in variables}
    return replace(
        relabelled(data, columns), label_sets={**data.label_sets, **({name: labels} if labels else {})}
    )


def relabelled(data: Dataset, columns: Mapping[str, Column]) -> Dataset:
    """With columns whose values are as they were, so that the sort order holds."""
    return replace(data, columns={**data.columns, **columns})


def free_label_name(taken: Iterable[str], wanted: str) -> str:
    """``wanted``, with a number after it if that name is taken."""
    names, name, number = set(taken), wanted, 1
    while name in names:
        number += 1
        name = f"{wanted}{number}"
    return name


def in_order(labels: Labels) -> list[tuple[Level, str]]:
    """The labels by value, those of missing values last."""
    return sorted(labels.items(), key=lambda pair: (isinstance(pair[0], str), pair[0]))
