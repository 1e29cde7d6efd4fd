"""The figures that SPSS's procedures add to the results of sharestat's commands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sharestat.engine.postestimation import model_figures, table_figures
from sharestat.engine.postestimation.contrasts import shows_effects
from sharestat.engine.postestimation.names import as_estimated, fit_of
from sharestat.engine.result.result import Result

CHOICES = "cv deffsqrt cumulative expected residual adjusted r2"


@dataclass
class Figures:
    """What a procedure asks for. Pseudo R² and the test of the whole model come once."""

    wanted: Sequence[str]
    test: Any
    has_r2: bool = False
    has_overall: bool = False

    def added_to(self, result: Result) -> Iterator[Result]:
        call = as_estimated(result).call
        kind, given = (call.kind, call.arguments) if call else ("other", {})
        deft = "deffsqrt" in self.wanted and "deff" in result.values
        if kind == "table":
            yield from self._of_table(result, given["column"] is None, given["share"], deft)
        elif kind in ("mean", "total", "ratio") and (deft or "cv" in self.wanted):
            yield table_figures.with_precision(result, cv="cv" in self.wanted, deft=deft)
        elif kind == "contrast" and self.test and fit_of(given["result"]) and not given["eform"]:
            if single := shows_effects(given["terms"], given["effects"]):
                yield result
            overall, self.has_overall = not (single or self.has_overall), True
            yield model_figures.effect_tests(given["result"], given["terms"], kind=self.test, overall=overall)
        elif result.joint and fit_of(result):
            yield table_figures.with_model_precision(result) if deft else result
            if "r2" in self.wanted and not self.has_r2:
                self.has_r2 = True
                yield model_figures.pseudo_r2(result)
        else:
            yield result

    def _of_table(self, result: Result, one_way: bool, share: str, deft: bool) -> Iterator[Result]:
        residuals = [name for name in ("expected", "residual", "adjusted") if name in self.wanted]
        table = result
        if residuals and share == "cell" and not one_way:
            table = table_figures.with_residuals(result).shown(show=(*result.layout.show, *residuals))
        yield table_figures.with_precision(table, deft=True) if deft else table
        if "cumulative" in self.wanted and one_way:
            yield table_figures.cumulative(result)
