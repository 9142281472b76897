"""What all plots share. Figures are made without pyplot, so they need no display."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from viinit_ros.io.writing import Kind, Target, as_output

# Of Matplotlib's PNG files, which may be masks too, ours are those of 110 dpi: 0x10eb to the metre.
PLOT = Kind(
    "a plot",
    rb"(?s)Software\0Matplotlib.{0,200}pHYs\0\0\x10\xeb|(<dc:title>|/Creator \()Matplotlib",
    (".png", ".svg", ".pdf"),
)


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


def save(figure: Figure, path: Target) -> None:
    output, drawn = as_output(path, PLOT), io.BytesIO()
    figure.savefig(drawn, format=output.path.suffix.lower().lstrip("."))
    output.write(drawn.getvalue())
