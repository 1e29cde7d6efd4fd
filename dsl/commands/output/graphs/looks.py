"""The options that all of Stata's graphs share: titles, axes, legends, panels and colours."""

import re
from collections.abc import Sequence
from dataclasses import replace
from html.entities import html5
from typing import Any

from sharestat.dsl.commands.output.requests import Options, valued, with_options
from sharestat.dsl.commands.output.tables.common import number_format
from sharestat.dsl.declarations.argument_kinds import number
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.syntax.lists import numlist
from sharestat.engine.report.plots.charts import Axis, Chart, Legend
from sharestat.engine.syntax.source import Text

TITLES = [
    valued("TItle", "text", "The title."),
    valued("SUBtitle|T1title", "text", "A line below it."),
    valued("note|CAPtion", "text", "A note at the foot."),
    valued("XSIZe", "#", "The width in inches."),
    valued("YSIZe", "#", "The height in inches."),
    valued("name", "name[, replace]", "Keep it under a name, for `graph combine` and `graph export`."),
    valued(
        "SAVing", "filename[, replace]", "Save it as .png, .svg or .pdf. A .gph is kept for this run only."
    ),
    Option("NODRAW", "Accepted; no window is ever opened.", idle=True),
]
COMMON = [
    *TITLES,
    valued("XTItle|B1title", "text", "The title of the horizontal axis."),
    valued("YTItle|L1title", "text", "The title of the vertical axis."),
    valued("XLABels", '#(#)# | # "text" ...[, angle() format() valuelabel]', "Its ticks."),
    valued("YLABels", "the same", "Those of the vertical axis."),
    valued("XSCale", "log reverse range()", "Its scale."),
    valued("YSCale", "the same", "That of the vertical axis."),
    valued("XLIne", "numlist", "Vertical lines."),
    valued("YLIne", "numlist", "Horizontal lines."),
    valued("text", '#y #x "text"', "Words at a place."),
    valued("LEGend", 'off | order(# "text" ...) label(# "text") title() cols() position()', "The legend."),
]
BY = valued("by", "varlist[, total missing cols() rows() title() note()]", "A panel for each group.")
MARK_LOOKS = [
    valued("COLor|MColor|LColor|FColor|BColor|MFColor", "colour", "The colour, by name or as R G B."),
    valued("LPattern", "style", "solid, dash, dot or dash_dot."),
    valued("Msymbol", "symbol", "O, S, D, T, X or +; with h after it, hollow."),
]
OF_BY = "TOTal MISSing Cols Rows TItle SUBtitle note|CAPtion LEGend YRescale XRescale Rescale"
_COLOURS = {
    "navy": "#1a476f", "maroon": "#90353b", "forest_green": "#55752f", "dkorange": "#e37e00",
    "teal": "#6e8e84", "cranberry": "#c10534", "lavender": "#938dd2", "khaki": "#cac27e",
    "emidblue": "#7b92a8", "emerald": "#2d6d66", "ebblue": "#008bbc", "edkblue": "#3e647d",
    "eltblue": "#82c0e9", "ltblue": "#add8e6", "midblue": "#0080ff", "dkgreen": "#006000",
    "midgreen": "#00b000", "dknavy": "#1e2d53", "orange_red": "#ff4500", "sand": "#d9c263",
}  # fmt: skip
_SYMBOLS = {"o": "o", "c": "o", "s": "s", "d": "D", "t": "^", "x": "x", "+": "+", "i": "", "n": "", "p": "."}


def words_of(text: Text) -> str:
    """A title, without its own options. Each quoted string is a line; Stata's markup is dropped."""
    main = text.split(",", 1)[0]
    parts = [word.unquoted() for word in main.words()]
    quoted = all(word.value.endswith(('"', "\"'")) for word in main.words())
    return unmarked("\n".join(parts) if quoted else " ".join(parts))


def unmarked(text: str) -> str:
    text = re.sub(r"\{&(\w+)\}", lambda match: html5.get(f"{match[1]};", match[1]), text)
    for _ in range(3):
        text = re.sub(r'\{(?:[A-Za-z]+|fontface\s*"?[^:{}]*):([^{}]*)\}', r"\1", text)
    return re.sub(r"\{(?:bf|it|sf|rm|st[A-Z]\w+)\}", "", text).strip()


def titled(chart: Chart, options: Options) -> Chart:
    """With the titles and the size that were asked for."""
    changes: dict[str, Any] = {
        n: words_of(options.all(n)[-1]) for n in ("title", "subtitle", "note") if n in options
    }
    sizes = [
        re.fullmatch(r"([\d.]+)\s*(?:in)?", text.value) if (text := options.get(n)) else None
        for n in ("xsize", "ysize")
    ]
    width, height = (min(max(float(size[1]), 2), 20) if size else None for size in sizes)
    return replace(chart, size=(width or chart.size[0], height or chart.size[1]), **changes)


def dressed(chart: Chart, options: Options) -> Chart:
    """With all the common options, and those inside ``by()``."""
    texts = []
    for text in options.all("text"):
        for y, x, words in re.findall(
            r'(-?[\d.]+)\s+(-?[\d.]+)\s+((?:"[^"]*"\s*)+)', text.split(",", 1)[0].value
        ):
            texts.append((float(x), float(y), words_of(Text.of(words))))
    of_by = options.after_comma("by", OF_BY)
    chart = replace(
        titled(titled(chart, options), of_by),
        x=_axis(chart.x, options, "x"),
        y=_axis(chart.y, _for_axis(options, "1"), "y"),
        second=chart.second and _axis(chart.second, _for_axis(options, "2"), "y"),
        legend=_legend(chart.legend, [*options.all("legend"), *of_by.all("legend")]),
        texts=texts,
    )
    apart = ["rescale" in of_by or f"{side}rescale" in of_by for side in "xy"]
    return replace(chart, columns=columns_of(of_by, len(chart.panels)), shared=(not apart[0], not apart[1]))


def columns_of(options: Options, count: int) -> int | None:
    if text := options.get("cols"):
        return max(int(number(text)), 1)
    return -(-count // max(int(number(text)), 1)) if (text := options.get("rows")) else None


def _for_axis(options: Options, number_of_axis: str) -> Options:
    """Without the options that are for the other vertical axis."""

    def meant(name: str, text: Text) -> bool:
        own = Options.read(text, "AXis") if name == "yscale" else with_options(text, "AXis")[1]
        return number_of_axis in (own.words("axis") or ["1"])

    names = ("ytitle", "ylabels", "yscale", "yline")
    return Options(
        {name: kept for name in names if (kept := [t for t in options.all(name) if meant(name, t)])}
    )


def _axis(axis: Axis, options: Options, side: str) -> Axis:
    if (title := options.get(f"{side}title")) is not None and not title.value.startswith(","):
        axis = replace(axis, title=words_of(title))
    for text in options.all(f"{side}scale"):
        own = Options.read(text, "log NOLOG REVerse Range")
        ends = [value for ends in own.all("range") for value in _numbers(ends)]
        log = "log" in own or (axis.log and "nolog" not in own)
        axis = replace(axis, log=log, reverse=axis.reverse or "reverse" in own, covers=[*axis.covers, *ends])
    for text in options.all(f"{side}labels"):
        axis = _labelled(axis, text)
    lines = [value for text in options.all(f"{side}line") for value in _numbers(text.split(",", 1)[0])]
    covers = [value for value in axis.covers if value > 0 or not axis.log]
    return replace(axis, lines=list(dict.fromkeys([*axis.lines, *lines])), covers=covers)


def _numbers(text: Text) -> list[float]:
    return [value for word in text.words() if word.value != "." for value in numlist(word)]


def _labelled(axis: Axis, text: Text) -> Axis:
    rule, own = with_options(text, "ANGle FORmat VALuelabels NOLABels add")
    ticks: dict[float, str | None] = dict(axis.ticks or {}) if "add" in own else {}
    for match in re.finditer(r'(`".*?"\'|"[^"]*")|[^"`]+', rule.value):
        part = rule[match.start() : match.end()].strip()
        if match[1] and ticks:
            ticks[next(reversed(ticks))] = (
                words_of(part.standing_for(part.unquoted()))
                if '"' in part.unquoted()
                else unmarked(part.unquoted())
            )
        elif re.match(r"[-+.\d]", part.value):
            ticks |= {value: (axis.ticks or {}).get(value) for value in numlist(part)}
    if "valuelabels" in own:
        ticks = (
            ticks
            or dict(axis.ticks or {})
            or {key: None for key in axis.value_labels if isinstance(key, float)}
        )
        ticks = {at: axis.value_labels.get(at) if words is None else words for at, words in ticks.items()}
    if ticks or rule.value == "none" or "nolabels" in own:
        axis = replace(axis, ticks={} if "nolabels" in own else ticks)
    if angle := own.get("angle"):
        degrees = {"h": 0.0, "v": 90.0, "f": 45.0}.get(angle.value[0])
        axis = replace(axis, angle=number(angle) if degrees is None else degrees)
    return replace(axis, format=number_format(form.unquoted())) if (form := own.get("format")) else axis


def _legend(legend: Legend, texts: Sequence[Text]) -> Legend:
    for text in texts:
        own = Options.read(text, "off on ORDer LABel TItle|SUBtitle Cols Rows POSition")
        if "off" in own or "on" in own:
            legend = replace(legend, shown="on" in own)
        if order := own.get("order"):
            legend = replace(legend, entries=_entries(order))
        for label in own.all("label"):
            key = label.words()[0]
            words = words_of(label[len(key) :].strip()).replace("\n", " ")
            legend = replace(legend, words={**legend.words, int(number(key)): words})
        if (title := own.get("title")) is not None:
            legend = replace(legend, title=words_of(title))
        if own.words("position") in (["2"], ["3"], ["4"]):
            legend = replace(legend, place="right")
        legend = replace(legend, columns=int(number(cols)) if (cols := own.get("cols")) else legend.columns)
    return legend


def _entries(text: Text) -> list[tuple[int, str | None]]:
    entries: list[tuple[int, str | None]] = []
    for word in text.words():
        if word.value.isdigit() or word.value == "-":
            entries.append((int(word.value) if word.value != "-" else 0, None))
        elif entries:
            key, words = entries.pop()
            entries.append((key, f"{words or ''} {unmarked(word.unquoted())}".strip()))
    return entries


def mark_look(options: Options, number_of_series: int = 0) -> dict[str, Any]:
    """The colour, pattern and symbol of one of a plot's series, which each have a word of these options."""

    def word(name: str) -> str:
        words = options.all(name)[-1].words() if name in options else []
        listed = [own.unquoted() for own in words]
        if len(listed) == 3 and all(own.isdigit() for own in listed):
            return " ".join(listed)
        return listed[number_of_series] if number_of_series < len(listed) else ""

    look: dict[str, Any] = {}
    if (colour := _colour(word("color"))) is not None:
        look["color"] = colour
    if pattern := word("lpattern"):
        dashed = "dash" in pattern or "-" in pattern
        look["linestyle"] = (
            "-." if dashed and "dot" in pattern else "--" if dashed else ":" if "dot" in pattern else "-"
        )
    if (symbol := word("msymbol").lower().removeprefix("sm")) and symbol[0] in _SYMBOLS:
        look |= {
            "marker": "+" if symbol == "plus" else _SYMBOLS[symbol[0]],
            "hollow": symbol.endswith(("h", "hollow")),
        }
    return look


def _colour(word: str) -> tuple[float, ...] | None:
    """``navy``, ``gs8``, ``"0 114 178"``; ``*.5`` lightens it, and ``%50`` makes it half opaque."""
    from matplotlib.colors import is_color_like, to_rgb

    match = re.fullmatch(r"([^*%]+)(?:\*([\d.]+))?(?:%(\d+))?", word)
    if not match or match[1] in ("none", "white", "gs16"):  # the marks would vanish, having no outline here
        return None
    name = _COLOURS.get(match[1], match[1])
    if re.fullmatch(r"gs\d+", name):
        rgb = (min(int(name[2:]) / 16, 1),) * 3
    elif re.fullmatch(r"\d+ \d+ \d+", name):
        rgb = tuple(min(int(part) / 255, 1) for part in name.split())  # type: ignore[assignment]
    elif not name[0].isdigit() and is_color_like(name):
        rgb = to_rgb(name)
    else:
        return None
    strength = min(float(match[2] or 1), 1)
    return (*(1 - (1 - own) * strength for own in rgb), min(int(match[3] or 100), 100) / 100)
