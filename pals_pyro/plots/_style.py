"""The look that every figure shares. Nothing here changes rcParams or the back end."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from pals_pyro._errors import PalsError

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#8a8f98"
REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1, "zorder": 1}  # a guide line
SIZE = (5.0, 3.9)  # inches


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = SIZE, **options: Any
) -> tuple[Figure, Any]:
    """A figure to save, and its styled axes. `options` go to `Figure.subplots`.

    pyplot never hears of it, so it needs no display and no closing.
    """
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        style_axes(ax)
    return figure, axes


def axes_for(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's axes as they are, or styled ones in a new pyplot figure.

    Return these from a plot, not their figure: a notebook would show a returned pyplot figure twice.
    """
    if ax is None:
        from matplotlib import pyplot

        return style_axes(pyplot.figure(figsize=size, layout="constrained").add_subplot())
    if not isinstance(ax, Axes):
        raise PalsError(
            f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Try `figure, ax = plt.subplots()`."
        )
    return ax


def style_axes(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=PALETTE)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.grid(color=GREY, alpha=0.2, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def set_title(ax: Axes, title: str, **text: Any) -> None:
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", **text)


def legend_below(ax: Axes, columns: int = 2) -> None:
    """Inside the axes it could hide a point, or its keys be taken for data."""
    under_label = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under_label,
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
