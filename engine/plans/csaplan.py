"""SPSS's analysis plan files. Only the elements that files written by SPSS are known to hold are taken."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.io.decoding import read_text
from sharestat.engine.io.names import valid_names

_LARGEST = 1_000_000
_LISTS = {"StrataVarList": "strata", "ClusterVarList": "cluster"}
_KNOWN = {
    "SPSSComplexSamples": ({"version"}, {"Header", "AnalysisDesign"}),
    "Header": ({"copyright"}, set[str]()),
    "AnalysisDesign": ({"SRSestimator", "numberOfStages"}, {"AnalysisStage", "Weight"}),
    "AnalysisStage": ({"estimationMethod", "stageNumber"}, set(_LISTS)),
    **{name: ({"numberOfVariables"}, {"Variable"}) for name in _LISTS},
    "Weight": (set[str](), {"Variable"}),
    "Variable": ({"name"}, set[str]()),
}
"""Each element's attributes and children."""


def read_csaplan(path: Path) -> Plan:
    """The design in a plan file: one stage, sampled with replacement."""
    return parse_csaplan(read_text(path)[0], str(path))[0]


def parse_csaplan(text: str, name: str) -> tuple[Plan, bool]:
    """The design, and whether design effects compare with sampling with replacement."""
    from defusedxml.ElementTree import ParseError, fromstring

    def refusal(problem: str) -> ShareError:
        remedy = "Declare the design in the script, with CSPLAN ANALYSIS or `csplan`."
        return ShareError(f"the plan file {name} {problem}", remedy, Path(name).name)

    if len(text) > _LARGEST:
        raise refusal("is too large to be one")
    if text.startswith("sharestat plan"):
        raise refusal("was written by CSPLAN for SPSS syntax alone, as it is not with replacement")
    try:
        root = fromstring(text.strip(), forbid_dtd=True)
    except (ParseError, ValueError) as error:
        raise refusal(f"is not in SPSS's format ({error})") from None
    if problem := _unknown_in(root, {"SPSSComplexSamples"}) or _unusable(root):
        raise refusal(problem)
    design = root.find("AnalysisDesign")
    lists = {role: _variables(design.find(f"AnalysisStage/{tag}")) for tag, role in _LISTS.items()}
    stage = Stage(strata=lists["strata"], cluster=lists["cluster"])
    plan = Plan(weight=_variables(design.find("Weight"))[0], stages=(stage,))
    return plan, design.get("SRSestimator") == "wr"


def _unknown_in(element: Any, allowed: set[str]) -> str | None:
    if element.tag not in allowed:
        return f"has the element {element.tag}, which sharestat does not read"
    attributes, children = _KNOWN[element.tag]
    if others := sorted(set(element.attrib) - attributes):
        return f"has the attribute {others[0]}, which sharestat does not read"
    if "".join(element.itertext()).strip():
        return "has text between its elements"
    return next(filter(None, (_unknown_in(child, children) for child in element)), None)


def _unusable(root: Any) -> str | None:
    stage = "AnalysisDesign/AnalysisStage"
    if root.get("version") != "1.0":
        return f"has the version {root.get('version')}, not 1.0"
    for path in ("AnalysisDesign", stage, "AnalysisDesign/Weight/Variable"):
        if (count := len(root.findall(path))) != 1:
            return f"has {count} {path.removeprefix('AnalysisDesign/')} elements, where one can be read"
    for path, attribute, values in (
        ("AnalysisDesign", "SRSestimator", ("wor", "wr")),
        ("AnalysisDesign", "numberOfStages", ("1",)),
        (stage, "estimationMethod", ("wr",)),
    ):
        if (value := root.find(path).get(attribute)) not in values:
            return f"has {attribute}={value}, which sharestat does not read"
    for tag in _LISTS:
        found = root.findall(f"{stage}/{tag}")
        if len(found) > 1 or any(one.get("numberOfVariables") != str(len(one)) for one in found):
            return f"has a {tag} that does not add up"
    unnamed = any(not variable.get("name", "").strip() for variable in root.iter("Variable"))
    return "has a variable with no name" if unnamed else None


def _variables(element: Any) -> tuple[str, ...]:
    return () if element is None else tuple(valid_names([one.get("name")])[0] for one in element)


def write_csaplan(plan: Plan, path: Path, *, replace: bool, srs_replacement: bool = False) -> None:
    """Write a design that is sampled with replacement, of which only the first stage counts."""
    stage = plan.stages[0]
    lacking = {
        "an fpc": stage.fpc,
        "a design without a weight variable": not plan.weight,
        f"the rule singleunit({plan.singleunit})": plan.singleunit not in ("fail", "certainty"),
        "degrees of freedom": plan.df,
        "replicates or calibrations": plan.replicates or plan.adjustments or plan.per_sample,
    }
    for what in (what for what, present in lacking.items() if present):
        raise ShareError(
            f"sharestat cannot write {what} to an SPSS plan file", "Save it as .json.", path.name
        )
    lines = [
        '<?xml version="1.0" encoding="UTF-8" standalone="no"?>',
        '<SPSSComplexSamples version="1.0">',
        '\t<Header copyright=""/>',
        f'\t<AnalysisDesign SRSestimator="{"wr" if srs_replacement else "wor"}" numberOfStages="1">',
        '\t\t<AnalysisStage estimationMethod="wr" stageNumber="1">',
    ]
    for tag, role in _LISTS.items():
        if names := getattr(stage, role):
            variables = [f"\t\t\t\t<Variable name={quoteattr(name)}/>" for name in names]
            lines += [f'\t\t\t<{tag} numberOfVariables="{len(names)}">', *variables, f"\t\t\t</{tag}>"]
    weight = f"\t\t\t<Variable name={quoteattr(plan.weight or '')}/>"
    lines += ["\t\t</AnalysisStage>", "\t\t<Weight>", weight, "\t\t</Weight>", "\t</AnalysisDesign>"]
    write_text(path, "\n".join([*lines, "</SPSSComplexSamples>\n"]), replace=replace)
