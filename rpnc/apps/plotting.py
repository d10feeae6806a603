"""Figures that need no screen."""

from pathlib import Path
from typing import Any

from rpnc.errors import InputError, RPNCError


def literal(text: str) -> str:
    """For a file's name: matplotlib reads what stands between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def blank_figure(size_inches: tuple[float, float], layout: Any = None) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RPNCError("drawing needs matplotlib: pip install matplotlib") from None
    return Figure(figsize=size_inches, dpi=100, layout=layout)


def new_figure(title: str, rows: int = 1, columns: int = 1) -> tuple[Any, list[Any]]:
    figure = blank_figure((max(5 * columns, 7.5), 3.7 * rows + 0.6), layout="constrained")
    figure.suptitle(literal(title))
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def save(figure: Any, path: Path, draft: Path | None = None) -> None:
    """In the format that the name asks for. With a `draft`, that is written instead."""
    for panel in figure.axes:
        if panel.get_legend_handles_labels()[0] and not panel.get_legend():
            panel.legend(fontsize="small")
    try:
        figure.savefig(draft or path, format=path.suffix[1:].lower())
    except ValueError:
        raise InputError(f"cannot draw {path}: end the name in .png, .svg or .pdf") from None
