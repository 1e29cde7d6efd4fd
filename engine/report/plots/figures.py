"""The look that all plots share, and saving them. No window is opened and no global setting changed."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MARKERS = "osD^vPX*"
FORMATS = (".png", ".svg", ".pdf", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff")
OF_PIXELS = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
MOST_PANELS, MOST_ROWS = 48, 300
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a label is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "grid.color": "#e2e5ea",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "sharestat",
}


@contextmanager
def styled() -> Iterator[None]:
    """The project's style; it also serves as a decorator."""
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(
    title: str, names: Sequence[str], size: tuple[float, float], across: int, ax: Any = None, **sharing: Any
) -> tuple[Figure, list[Any]]:
    """A figure with one titled panel of ``size`` inches for each name; or ``ax`` as the only one."""
    from matplotlib.figure import Figure

    if ax is not None:
        require_one_panel(len(names))
        ax.set_title(short(names[0], 44), loc="left")
        return root_figure(ax), [ax]
    limit(len(names), MOST_PANELS, "panels")
    columns = min(across, len(names))
    rows = -(-len(names) // columns)
    width = max(size[0] * columns, 6.4)
    figure = Figure((width, size[1] * rows + 0.7), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for position in range(len(names), len(axes)):
        axes[position - columns].tick_params(labelbottom=True)
        axes[position].remove()
    for panel, name in zip(axes, names, strict=False):
        panel.set_title(short(name, 44), loc="left")
    retitle(figure, title)
    return figure, axes[: len(names)]


def require_one_panel(count: int) -> None:
    if count != 1:
        raise ShareError(
            f"this plot has {count} panels, and ax is one", "Leave out ax, or plot fewer groups."
        )


def root_figure(ax: Any) -> Figure:
    figure = ax.figure
    while figure.figure is not figure:
        figure = figure.figure
    return figure


def label_axes(figure: Figure, ax: Any, x: str, y: str = "") -> None:
    """Name the axes of all the panels, or only those of the caller's own ``ax``."""
    if ax is not None:
        ax.set(xlabel=textwrap.fill(x, 70), ylabel=y)
        return
    figure.supxlabel(x, fontsize=9)
    if y:
        figure.supylabel(y, fontsize=9)


def retitle(figure: Figure, title: str) -> None:
    wrapped = textwrap.fill(short(title, 240), int(figure.get_figwidth() * 10))
    figure.suptitle(wrapped, x=0.01, ha="left", fontsize=11, fontweight="bold", parse_math=False)


def short(text: str, width: int = 48) -> str:
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= width else text[: width - 1] + "…"


def limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise ShareError(f"this plot would have {count:,} {what}; the limit is {most}", "Plot fewer groups.")
    if not count:
        raise ShareError("there is nothing to plot", "Check the condition and the variables.")


@styled()
def picture(figure: Figure, suffix: str, dpi: float = 160) -> bytes:
    """The figure as a file's contents, which carry no date."""
    content = io.BytesIO()
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
    figure.savefig(content, format=suffix[1:], dpi=dpi, metadata=undated)
    return content.getvalue()


def save_figure(
    figure: Figure, path: Path, *, replace: bool, width: int | None = None, height: int | None = None
) -> None:
    """``width`` and ``height`` are the most pixels of a PNG file, whose shape stays as it is."""
    sizes = [
        (pixels, inches)
        for pixels, inches in zip((width, height), figure.get_size_inches(), strict=True)
        if pixels is not None
    ]
    if sizes and (
        path.suffix.lower() not in OF_PIXELS or not all(100 <= pixels <= 10_000 for pixels, _ in sizes)
    ):
        raise ShareError(
            "a size is for PNG, JPEG and TIFF files, from 100 to 10,000 pixels", "Change it, or leave it out."
        )
    if (suffix := path.suffix.lower()) not in FORMATS:
        raise ShareError(f"a graph cannot be saved as {path.name}", f"Use {', '.join(FORMATS)}.", path.name)
    with whole_file(path, replace=replace) as scratch:
        scratch.write_bytes(
            picture(figure, suffix, min((pixels / inches for pixels, inches in sizes), default=160))
        )
