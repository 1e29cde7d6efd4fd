"""Making the types, labels and missing codes of two datasets agree before they are joined."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.labels import free_label_name, label_sets
from sharestat.engine.data.missing import name_tag, tag_name, tagged, tags
from sharestat.engine.data.storage import widest
from sharestat.engine.data.values import blank


def reconcile(
    master: Dataset, using: Dataset, *, keys: Sequence[str] = (), force: bool = False
) -> tuple[Dataset, Dataset, list[str]]:
    """Both datasets with one type and one meaning of missing codes for each shared variable, and notes."""
    notes: list[str] = []
    clashes: dict[str, str] = {}
    for name in keys:
        if name not in using:
            remedy = f"They have {listing(using.names)}. Rename the variable in one of the two."
            raise ShareError(f"the key {name} is not in the using data", remedy, name)
    for name in [name for name in using.names if name in master]:
        ours, theirs = master[name], using[name]
        if ours.is_string != theirs.is_string:
            if name in keys or not (force or theirs.missing.all() or ours.missing.all()):
                raise _type_clash(name, ours, theirs, name in keys)
            if ours.missing.all():
                ours = theirs.with_values(blank(len(master), text=theirs.is_string))
            else:
                if lost := int((~theirs.missing).sum()):
                    notes.append(f"{name} has another type in the using data: {counted(lost, 'value')} lost.")
                theirs = ours.with_values(blank(len(using), text=ours.is_string))
        ours, theirs = same_missing_codes(ours, theirs)
        if ours.meta.storage != (storage := widest(ours.meta.storage, theirs.meta.storage)):
            ours = ours.with_meta(storage=storage)
        labels, others = ours.meta.value_labels, theirs.meta.value_labels
        if odd := [level for level, text in others.items() if labels.get(level, text) != text]:
            clashes[name] = f'in {name}, "{labels[odd[0]]}" here is "{others[odd[0]]}" there'
        if others and not labels:
            ours = ours.with_meta(value_labels=others, label_name=theirs.meta.label_name)
        master = master if ours is master[name] else master.assign({name: ours})
        using = using if theirs is using[name] else using.assign({name: theirs})
    if clashes:
        notes.append(
            f"The using data label {listing(clashes)} differently: {next(iter(clashes.values()))}. "
            "The master's labels are kept; check that the codes mean the same."
        )
    return master, _own_label_names(master, using, notes), notes


def _type_clash(name: str, ours: Column, theirs: Column, is_key: bool) -> ShareError:
    def holds(column: Column) -> str:
        present = column.values[~column.missing][:1].tolist()
        example = "".join(f' ("{value}")' if column.is_string else f" ({value:.16g})" for value in present)
        return ("text" if column.is_string else "numeric") + example

    remedy = "Convert one with `destring` or `tostring`" + (
        "." if is_key else ", or add force to lose its values."
    )
    return ShareError(
        f"{name} is {holds(ours)} in the master but {holds(theirs)} in the using data", remedy, name
    )


def same_missing_codes(ours: Column, theirs: Column) -> tuple[Column, Column]:
    """Renumber the kinds of missing value in ``theirs`` to mean what they do in ``ours``.

    Each SPSS file numbers its user-missing codes in its own way. Two kinds are the same if their codes are,
    or, where one has no code, their labels.
    """
    if ours.meta.missing_codes == theirs.meta.missing_codes:
        return ours, theirs
    kinds, old, values = _missing_kinds(ours), tags(theirs.values), theirs.values.copy()
    for tag, (code, label) in _missing_kinds(theirs).items():
        same = (
            own
            for own, (own_code, own_label) in kinds.items()
            if (label and label == own_label if code is None or own_code is None else code == own_code)
        )
        new = next(same, max(kinds, default=0) + 1)
        kinds.setdefault(new, (code, label))
        values[old == tag] = tagged(new)
    codes = {tag: code for tag, (code, _) in kinds.items() if code is not None}
    named: dict[Level, str] = {tag_name(tag): label for tag, (_, label) in kinds.items() if label}
    ranges = tuple(dict.fromkeys([*ours.meta.missing_ranges, *theirs.meta.missing_ranges]))

    def described(column: Column) -> Column:
        labels = {
            level: text for level, text in column.meta.value_labels.items() if not isinstance(level, str)
        }
        return column.with_meta(value_labels={**labels, **named}, missing_codes=codes, missing_ranges=ranges)

    return described(ours), described(theirs.with_values(values))


def _missing_kinds(column: Column) -> dict[int, tuple[float | None, str]]:
    """The code and label of each kind of missing value that a column has or declares."""
    labels, codes = column.meta.value_labels, column.meta.missing_codes
    used = np.unique(tags(column.values[column.missing])).tolist()
    found = {*used, *codes, *(name_tag(level) or 0 for level in labels if isinstance(level, str))} - {0}
    return {tag: (codes.get(tag), labels.get(tag_name(tag), "")) for tag in sorted(found)}


def _own_label_names(master: Dataset, using: Dataset, notes: list[str]) -> Dataset:
    """New variables keep their own labels, under another name if the master uses that one for others."""
    ours, sets = label_sets(master), dict(using.label_sets)
    renamed: dict[str, str] = {}
    for name in using.names:
        meta = using[name].meta
        if (
            name not in master
            and meta.value_labels
            and ours.get(meta.label_name) not in (None, meta.value_labels)
        ):
            if meta.label_name not in renamed:
                new = renamed[meta.label_name] = free_label_name([*ours, *sets], meta.label_name)
                sets[new] = meta.value_labels
                notes.append(
                    f"The label {meta.label_name} differs in the using data, so theirs is now {new}."
                )
            using = using.assign({name: using[name].with_meta(label_name=renamed[meta.label_name])})
    return replace(using, label_sets=sets)
