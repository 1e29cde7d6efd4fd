"""APPLY DICTIONARY: which variable takes after which, and what it takes."""

from collections.abc import Container, Sequence
from dataclasses import replace

from sharestat.dsl.spss.names import Names, lookup
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column
from sharestat.engine.data.spss_dates import as_dates, in_seconds
from sharestat.engine.data.user_missing import declare_missing, undeclare_missing

PARTS = "label values missing format level merge"


def paired(
    sources: Sequence[str], known: Sequence[str], source: Names | None, target: Names | None, *, create: bool
) -> list[tuple[str, str]]:
    """Each source with its target. With ``create``, a target need not be ``known``."""
    chosen = source.existing(sources) if source else sources
    if source and target:
        if len(chosen) != 1:
            raise ShareError("targets take after one source variable", "Name only one.", "source")
        names = target.either(known) if create else target.existing(known)
        return [(chosen[0], lookup(name, known) or name) for name in names]
    wanted = target.existing(known) if target else known
    pairs = [(name, lookup(name, wanted) or (name if create and not target else "")) for name in chosen]
    return [pair for pair in pairs if pair[1]]


def with_dictionary(column: Column, source: Column, parts: Container[str]) -> Column:
    """A column with some of the `PARTS` of another of its type, as far as that has them."""
    plain, theirs = undeclare_missing(in_seconds(column)), undeclare_missing(in_seconds(source)).meta
    meta, ranges = replace(plain.meta, format=column.meta.format), column.meta.missing_ranges
    if "label" in parts:
        meta = replace(meta, label=theirs.label or meta.label)
    if "merge" in parts:
        meta = replace(meta, value_labels={**theirs.value_labels, **meta.value_labels}, label_name="")
    elif "values" in parts and theirs.value_labels:
        meta = replace(meta, value_labels=theirs.value_labels, label_name="")
    if "format" in parts and not (column.is_string and meta.format):
        meta = replace(meta, format=source.meta.format, spss_format=theirs.spss_format)
    if "level" in parts:
        meta = replace(meta, measure=theirs.measure or meta.measure)
    if "missing" in parts:
        ranges = source.meta.missing_ranges or ranges
    return as_dates(declare_missing(plain.with_meta(**vars(meta)), ranges), meta.format)
