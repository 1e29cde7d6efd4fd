"""SPSS's expressions in R. Their missing values are R's: a comparison with one is neither true nor false."""

from collections.abc import Callable

from sharestat.dsl.spss.formulas import Formula
from sharestat.dsl.spss.names import existing
from sharestat.validation.readable.code import called, column, name
from sharestat.validation.readable.registry import NotInRError
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_FUNCTIONS = {
    "abs": "abs({})", "sqrt": "finite(sqrt({}))", "exp": "finite(exp({}))", "ln": "finite(log({}))",
    "lg10": "finite(log10({}))", "upcase": "toupper({})", "lower": "tolower({})", "rtrim": "{}",
}  # fmt: skip
_ACROSS = {"sum": "sum", "mean": "mean", "min": "min", "max": "max", "sd": "sd"}
_PLAIN = ("&", "|", "==", "!=", "<", "<=", ">", ">=", "+", "-")


def variable_of(r: Writer, typed: str, *, codes: bool = False) -> str:
    """A variable by its name in any letter case. R has no dates as seconds, nor user-missing ``codes``."""
    variable = existing(typed, r.data.names)
    own = r.data[variable]
    if own.meta.format.startswith(("%t", "%d")) or variable.startswith("#"):
        raise NotInRError(f"the date or scratch variable {variable}")
    if (codes or own.is_string) and (own.meta.missing_ranges or variable in r.state.variables.tagged):
        raise NotInRError(f"the user-missing values of {variable}")
    return variable


def is_text(r: Writer, node: Formula) -> bool:
    if node.form == "name":
        return r.is_text(variable_of(r, node.value))
    if node.form == "call":
        function = node.value.lower()
        return function in ("upcase", "lower", "rtrim", "concat") or (
            function == "lag" and is_text(r, node.operands[0])
        )
    return node.form == "constant" and isinstance(node.value, str)


def in_r(r: Writer, node: Formula, *, outermost: bool = True) -> str:
    """Code among the columns of ``d``. lag() looks at ``.last``, which holds the cases' final values."""

    def inner(own: Formula) -> str:
        return in_r(r, own, outermost=False)

    if node.form == "constant":
        return literal(node.value.rstrip(" ") if isinstance(node.value, str) else node.value)
    if node.form == "name":
        return name(variable_of(r, node.value))
    if node.form == "system" and node.value in (".", "$sysmis"):
        return "NA"
    if node.form == "call":
        return _call(r, node, lambda own: in_r(r, own))
    if node.form == "unary":
        code = node.value + inner(node.operands[0])
    elif node.form == "binary":
        left, right = map(inner, node.operands)
        if node.value in ("<", "<=", ">", ">=") and is_text(r, node.operands[0]):
            raise NotInRError("the order of texts")
        if node.value in ("*", "/"):
            return called("times" if node.value == "*" else "divided", left, right)
        if node.value not in _PLAIN and (node.operands[1].form != "constant" or not node.operands[1].value):
            raise NotInRError("a power that varies")
        code = f"{left} {node.value} {right}" if node.value in _PLAIN else f"finite({left}^{right})"
    else:
        raise NotInRError(f"{node} in an expression")
    return code if outermost else f"({code})"


def _call(r: Writer, node: Formula, code: Callable[[Formula], str]) -> str:
    (function, _, least), operands = node.value.lower().partition("."), node.operands
    if function == "lag" and len(operands) == 1 and operands[0].form == "name":
        variable = variable_of(r, operands[0].value)
        return called("lagged", column(variable, ".last"), "nrow(d)", '""' if r.is_text(variable) else "NA")
    first, *others = arguments = [code(own) for own in operands]
    text = is_text(r, operands[0])
    if function in _FUNCTIONS and not others:
        return _FUNCTIONS[function].format(first)
    if function in ("missing", "sysmis") and not text:
        if function == "sysmis" and operands[0].form == "name":
            variable_of(r, operands[0].value, codes=True)
        return f"is.na({first})"
    if function == "any" and all(own.form == "constant" for own in operands[1:]):
        member = f"({first}) %in% c({', '.join(others)})".replace(
            f"({first})", first, operands[0].form == "name"
        )
        return f"({member})" if text else f"ifelse(is.na({first}), NA, {member})"
    if (
        function == "range"
        and len(others) == 2
        and not text
        and all(own.form == "constant" for own in operands[1:])
    ):
        return f"(({first}) >= {others[0]} & ({first}) <= {others[1]})"
    if function in ("nvalid", "nmiss") and not text:
        return f"rowSums({'!' * (function == 'nvalid')}is.na(cbind({', '.join(arguments)})))"
    if function in _ACROSS and not text and (least or "1").isdigit():
        statistic = f"function(v) if (length(v) >= {least or 1}) {_ACROSS[function]}(v) else NA"
        return called("row_statistic", called("cbind", *arguments), statistic)
    raise NotInRError(f"the function {node.value}()")
