"""Results remember the call that made them, which is what `validate` translates to R."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

from sharestat.engine.base.threads import one_thread
from sharestat.engine.result.result import Call, Result, ResultKind

P = ParamSpec("P")


def call_of(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Call:
    """A call with every argument named and the defaults filled in."""
    signature = inspect.signature(function)
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        remedy = f"Its arguments are {', '.join(signature.parameters)}."
        if (kwargs.keys() & {"where", "subpop", "subset", "domain"}) - signature.parameters.keys():
            remedy += " For a subpopulation, pass design.where(mask)."
        raise TypeError(f"{function.__name__}(): {error}. {remedy}") from None
    bound.apply_defaults()
    return Call(function, dict(bound.arguments))


def makes(kind: ResultKind) -> Callable[[Callable[P, Result]], Callable[P, Result]]:
    """Declare the kind of a function's results. It stands below the decorator that records the call."""

    def declare(function: Callable[P, Result]) -> Callable[P, Result]:
        function.__dict__["kind"] = kind
        return function

    return declare


def recorded(function: Callable[P, Result]) -> Callable[P, Result]:
    """Make a function's result carry its `Call`."""

    @wraps(function)
    def recording(*args: P.args, **kwargs: P.kwargs) -> Result:
        with one_thread():
            return replace(function(*args, **kwargs), call=call_of(recording, *args, **kwargs))

    return recording
