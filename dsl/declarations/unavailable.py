"""Stata's commands that sharestat lacks: which are safe to skip, and what to use for the others."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from sharestat.dsl.declarations.argument_kinds import TEXT, optional
from sharestat.dsl.declarations.declare import Declaration, longest_match
from sharestat.dsl.syntax.source import Text

if TYPE_CHECKING:
    from sharestat.dsl.declarations.command import Command
    from sharestat.dsl.runtime.session import Session

SKIPPED_TOPIC = "Skipped"
_SETTINGS = (
    "MOre MEMory MATsize maxvar LInesize PAgesize SCHeme Graphics LOGtype Rmsg TRace TRACEDepth TRACEExpand "
    "type dp cformat pformat sformat showbaselevels showomitted showemptycells fvlabel fvwrap fvwrapon "
    "lstretch scrollbufsize max_memory min_memory niceness segmentsize processors VIRtual checksum httpproxy "
    "httpproxyhost httpproxyport timeout1 timeout2 update_query autotabgraphs printcolor reventries dots "
    "sortseed iterlog odbcmgr OUTput linegap coeftabresults showtolerance"
)
_GRAPHS = (
    "TWoway bar hbar box hbox dot pie MATrix combine save use drop DIsplay close rename copy dir Describe "
    "set print Query play SCatter line"
)
_NO_GRAPH = "Stata's graphs are not drawn; `help graph` shows sharestat's"
_NO_TABLE = "no file was written. `export results` writes tables of results"
_SKIPPED = {
    "it only affects Stata's screen or memory": "|".join(f"set {name}" for name in _SETTINGS.split())
    + "|BRowse|EDit|MORe|cls|pause|beep|sleep|WINdow|memory|Query|about|timer|discard"
    "|creturn|macro List|macro DIr|program DIr|program List|mata clear|mata set|mata mata clear|sreturn clear"
    "|view|doedit|dir|ls|TYpe|cmdlog|translate|translator|log2html|search|findit|db|labelbook|inspect"
    "|lookfor_all|datasignature set|varmanage|ESTimates title|ESTimates notes",
    "sharestat needs no add-ons": "ssc|net|ado|adoupdate|update|which|adopath|sysdir|github",
    _NO_GRAPH: "|".join(f"GRaph {kind}" for kind in _GRAPHS.split())
    + "|TWoway|SCatter|line|HISTogram|kdensity|marginsplot|coefplot|catplot"
    "|qnorm|pnorm|qqplot|rvfplot|rvpplot|avplot|avplots|lvr2plot|lowess|lpoly|dotplot|spikeplot|tsline|xtline"
    "|grstyle|grc1leg|grc1leg2|gr_edit|spmap|grmap|cibar|ciplot|binscatter|stripplot|tabplot|vioplot|palette"
    "|graph7|hbar|tddens|histbox|mplot|colorpalette"
    "|combomarginsplot|mplotoffset|heatplot|eclplot|serrbar|gladder|qladder|sts graph",
    _NO_TABLE: "esttab|estout|outreg|outreg2|putexcel|putdocx|putpdf|tabout|xml_tab|mat2txt|etable|frmttable"
    "|collect clear|collect export|collect style|collect label|collect preview|collect title"
    "|listtex|listtab|texsave|tabstatout|dataout|graphout|graphexportpdf|sutex|outtable|mat2txt2|summtab",
}
_NO_CODE = "Scripts cannot run a shell, Python, Mata or Java. Do that step outside, and `use` its file."
_REFUSED = {
    _NO_CODE: "SHell|xshell|winexec|mata|python|java|javacall|plugin|rsource|rcall|odbc|getmata|putmata",
    "Use `table`, `tabulate`, `tabstat` or `mean, over()`.": "dtable|collect|tabdisp|tabchi"
    "|tabi|tabm|bigtab|table1|table1_mc|groups",
    "Use `mean y, over(group)` and then `lincom`, or `regress y i.group`.": "prtest|oneway|anova|ztest",
    "Use `mean` or `proportion`, which give intervals.": "ci|cii|ameans",
    "There are no rank tests. `quantile` compares medians by the design.": "ranksum|signrank|kwallis|spearman"
    "|ktau",
    "Use `quantile`, which gives standard errors too.": "epctile|qreg",
    "Use `calibrate`, which also rakes.": "ipfraking|ipfweight|survwgt|svycal|maxentropy|ebalance",
    "Use `poverty`.": "ineqdeco|ineqdec0|povdeco|svylorenz|fastgini|inequal7|sumdist|ifgt|igini",
    "Use `nbreg` or `poisson`.": "gnbreg|zip|zinb",
    "Use `regress` with i.group among the predictors.": "areg|reghdfe|xtreg",
    "Use `rename`.": "renpfix|rensfix",
    "Use `misstable summarize` or `misstable patterns`.": "missings",
    "Use `replicate` to make replicate weights.": "bootstrap|bs|jackknife|jknife|bsweights|bs4rw|brr",
    "Use `draw`.": "gsample|bsample|samplepps",
    "Use `impute`.": "ice|uvis",
    "Use `margins`.": "mfx|adjust|prvalue|dprobit",
    "Use `export results`.": "parmby|statsby",
    "Run the command without this prefix, and use `export results`.": "logout",
    "Use `foreach` or `forvalues`.": "for",
    "Use `preserve` and `restore`, or `tempfile`.": "frame|frames|frlink|frget|snapshot",
    "Text files can only be written. Read one with `import delimited`.": "file",
    "Copy the file outside the script.": "unzipfile|zipfile",
    "Save the data as CSV or .dta, and `use` that.": "infile|infix",
    "Use `test` or `testparm`.": "lrtest|suest|hausman",
    "Use `estat ic`.": "ESTimates STATs|fitstat",
    "Use `estat gof` after logit or probit.": "mlogitgof|ologitgof|linktest",
    "Use `regress`, and then `estat vif`.": "collin",
    "Use `margins r.group` or `contrast`.": "pwcompare|pwmean",
    "Use `logistic`, or `tabulate` with the options or, rr and rd.": "tabodds|mhodds|cc|cs",
    "Use `svydescribe`.": "estat strata",
    "There are no survival, panel, multilevel, instrumental or latent models.": "stset|sts|stcox|streg"
    "|stsplit|stcurve|xtset|tsset|xtlogit|mixed|xtmixed|melogit|meglm|sem|gsem|factor|pca|alpha|ivregress"
    "|ivreg2|heckman|tobit|clogit|teffects",
}
_WRITES_DATA = re.compile(r"[\s,)]g(?:e|en|ene|ener|enera|enerat|enerate)?\(")


@dataclass
class Skipped:
    graph: bool = False
    """Whether the last graph was skipped, so that there is none to export."""


@lru_cache(maxsize=4096)
def known(words: tuple[str, ...]) -> tuple[Declaration | str, int] | None:
    """A stand-in for a command that is skipped, or the remedy for one that is refused; and its words."""
    if not (found := longest_match(words, _spellings())):
        return None
    spelling, count = found
    message = _spellings()[spelling]
    if message in _REFUSED:
        return message, count
    skipped = Declaration(
        spelling, SKIPPED_TOPIC, message, "", _skip, optional(TEXT), by="within", form="raw"
    )
    return skipped, count


def skip_note(cmd: Command) -> str:
    """Why a command is skipped. One that would also make a variable is refused."""
    name = cmd.declaration.name
    if name in ("kdensity", "lowess", "lpoly") and (option := _WRITES_DATA.search(cmd.text.value)):
        place = cmd.text[option.start() + 1 : option.end() - 1]
        raise place.error(f"{name} cannot generate variables here", "Remove the option.").unsupported()
    if cmd.declaration is REST_OF_FILE:
        return "This comment never ends, so as in Stata the rest of the file is skipped."
    return f"`{name}` is skipped: {cmd.declaration.summary}."


def refuse_shell(text: Text) -> None:
    if text.value.startswith("!"):
        raise text[:1].error("shell commands are not supported", _NO_CODE).unsupported()


def _skip(session: Session, cmd: Command) -> None:
    session.note(skip_note(cmd))
    if cmd.declaration.summary == _NO_GRAPH:
        session.state(Skipped).graph = True
    if cmd.declaration.name in ("esttab", "estout"):  # in Stata they replace r()
        session.returned = {}


REST_OF_FILE = Declaration(
    "the rest of the file", SKIPPED_TOPIC, "this comment never ends", "", _skip, optional(TEXT), form="raw"
)


@cache
def _spellings() -> dict[str, str]:
    return {name: message for message, names in (_SKIPPED | _REFUSED).items() for name in names.split("|")}
