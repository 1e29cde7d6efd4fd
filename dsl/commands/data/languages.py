"""Labels in several languages. As in Stata, those not in use wait in the data's characteristics."""

from dataclasses import replace

from sharestat.dsl.declarations.argument_kinds import NAME, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.labels import label_sets, relabelled

_LIST, _CURRENT = "_dta[_lang_list]", "_dta[_lang_c]"


@command(
    "LAbel LANGuage",
    "Data",
    "List the languages of the labels, or change to another.",
    "label language de, new copy\nlabel language default",
    arguments=optional(NAME),
    options=[
        Option("new", "Start a language, with no labels."),
        Option("copy", "With new, start from the present labels."),
        Option("REName", "Give the present language this name."),
    ],
)
def label_language(
    session: Session, cmd: Command, *, new: bool = False, copy: bool = False, rename: bool = False
) -> None:
    data, name = session.data, cmd.arguments
    current = data.characteristics.get(_CURRENT, "default")
    known = data.characteristics.get(_LIST, current).split()
    if (copy and not new) or (new and rename) or (cmd.options and not name):
        raise ShareError("these options do not go together", "Write NAME, new [copy] or NAME, rename.")
    if name is None:
        session.say(f"Labels are in {current}. The languages are: {', '.join(known)}.")
        session.returned = {"k": float(len(known)), "languages": " ".join(known), "language": current}
        return
    if (new or rename) and name in known:
        raise ShareError(
            f"the language {name} already exists", "Choose another name.", name, kind="name exists"
        )
    if not (new or rename or name in known):
        raise unknown("language", name, known)
    known = [own for own in dict.fromkeys([*known, name]) if not (rename and own == current)]
    if not rename and name != current:
        waiting = {**data.characteristics, **_set_aside(data, current)}
        data = replace(data, characteristics=waiting) if copy else _brought_in(data, name, waiting)
    session.data = replace(
        data, characteristics={**data.characteristics, _LIST: " ".join(known), _CURRENT: name}
    )


def _set_aside(data: Dataset, language: str) -> dict[str, str]:
    texts = {f"_dta[_lang_v_{language}]": data.label}
    for name in data.names:
        meta = data[name].meta
        texts[f"{name}[_lang_v_{language}]"] = meta.label
        texts[f"{name}[_lang_l_{language}]"] = meta.label_name or name * bool(meta.value_labels)
    return {key: text for key, text in texts.items() if text}


def _brought_in(data: Dataset, language: str, waiting: dict[str, str]) -> Dataset:
    sets, columns = label_sets(data), {}
    for name in data.names:
        label, values = (waiting.pop(f"{name}[_lang_{kind}_{language}]", "") for kind in "vl")
        columns[name] = data[name].with_meta(
            label=label, label_name=values, value_labels=sets.get(values, {})
        )
    label = waiting.pop(f"_dta[_lang_v_{language}]", "")
    return replace(relabelled(data, columns), label=label, label_sets=sets, characteristics=waiting)
