"""Named sets of value labels, kept in step with the variables that use them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import Dataset

Labels: TypeAlias = Mapping[Level, str]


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
