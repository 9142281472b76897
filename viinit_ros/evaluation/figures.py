"""What all plots share. Figures are made without pyplot, so they need no display."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from viinit_ros.errors import InputError


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=110, constrained_layout=True)


def literal(text: str) -> str:
    """Matplotlib takes `$` for mathematics, and leaves a label with a leading `_` out."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def style(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)


def check_plot_path(path: str | Path) -> None:
    """Refuse before the work what `save` would refuse after it."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot write the plot {path}: its name must end in .png, .svg or .pdf")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write the plot {path}: its folder does not exist")


def save(figure: Figure, path: str | Path) -> None:
    check_plot_path(path)
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write the plot {path}: {error}") from error
