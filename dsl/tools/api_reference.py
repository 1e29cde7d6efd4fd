"""The reference page of the Python API, from the docstrings.

``python -m sharestat.dsl.tools.api_reference > docs/api.md`` writes it.
"""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

PACKAGES = ("sharestat.engine", "sharestat.engine.impute", "sharestat.engine.plots", "sharestat.dsl")
_AREAS = {
    "Data and files": "base data io transform",
    "Describing data": "describe",
    "Designs": "design plans",
    "Weights": "weights",
    "Estimates": "estimate",
    "Models": "models",
    "After estimates": "postestimation",
    "Results, tables and plots": "result report",
    "Sampling": "sampling",
    "Imputation": "impute",
    "Surveys": "surveys",
    "Scripts": "tools",
}
"""The page's headings, and the packages under each."""


def public() -> Iterator[tuple[str, str, Any]]:
    """Each public name with its package, and what it stands for."""
    for package in PACKAGES:
        module = import_module(package)
        yield from ((package, name, getattr(module, name)) for name in module.__all__)


def parameters_of(thing: Any) -> list[inspect.Parameter]:
    return [
        parameter for parameter in inspect.signature(thing).parameters.values() if parameter.name != "self"
    ]


def api_page() -> str:
    areas = {package: area for area, packages in _AREAS.items() for package in packages.split()}
    entries: dict[str, list[tuple[str, str, Any]]] = {area: [] for area in _AREAS}
    for entry in public():
        entries[areas[entry[2].__module__.split(".")[2]]].append(entry)
    lines = [
        "# Python reference",
        "",
        "Names are in `sharestat.engine`, unless their signature says otherwise.",
    ]
    lines += ["[The Python API](python.md) shows how they fit together.", ""]
    lines += ["This page is generated: `python -m sharestat.dsl.tools.api_reference > docs/api.md`.", ""]
    lines += ["| Area | Names |", "|---|---|"]
    for area, members in entries.items():
        lines.append(
            f"| {area} | " + ", ".join(f"[`{name}`](#{name.lower()})" for _, name, _ in members) + " |"
        )
    for area, members in entries.items():
        lines += ["", f"## {area}"]
        for package, name, thing in members:
            lines += [
                "",
                f"### {name}",
                "",
                *_entry(name if package == PACKAGES[0] else f"{package}.{name}", thing),
            ]
    return "\n".join(lines) + "\n"


def _entry(name: str, thing: Any) -> list[str]:
    lines = [f"`{name}{_signature(thing)}`", "", _text(thing)]
    members = inspect.getmembers(thing, lambda own: inspect.isfunction(own) or isinstance(own, property))
    shown = [(own, member) for own, member in members if not own.startswith("_") and member.__doc__]
    if inspect.isclass(thing) and shown:
        lines.append("")
        for own, member in shown:
            call = "" if isinstance(member, property) else _signature(member)
            lines.append(f"- `{own}{call}`: {' '.join(_text(member).split())}")
    return lines


def _signature(thing: Any) -> str:
    """Without annotations, and without defaults that have no plain spelling."""

    def plain(parameter: inspect.Parameter) -> inspect.Parameter:
        default = (
            ...
            if re.search(r"^(?!<class 'inspect\._empty).*[<{]", repr(parameter.default))
            else parameter.default
        )
        return parameter.replace(annotation=parameter.empty, default=default)

    return str(inspect.Signature(list(map(plain, parameters_of(thing))))).replace("=Ellipsis", "=...")


def _text(thing: Any) -> str:
    return inspect.cleandoc(thing.__doc__).replace("``", "`")


if __name__ == "__main__":
    print(api_page(), end="")
