"""The weights and their intervals, on one comparable scale."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pals_pyro._errors import require_count
from pals_pyro._results.fit import Fit, record_of
from pals_pyro.plots._arguments import require_fit
from pals_pyro.plots._labels import literal, shortened
from pals_pyro.plots._style import BLUE, GREEN, PURPLE, RED, REFERENCE, axes_for, set_title

_SIDES = {
    "exposure": ("Being exposed", GREEN),
    "spreader": ("Spreading", RED),
    "susceptibility": ("Susceptibility", BLUE),
    "contact": ("A contact’s hazard", PURPLE),
}
_PATH_SIDES = {
    "carriage": {"exposure": ("One carrier’s hazard", GREEN), "spreader": ("Carrying on entry", RED)},
    "infection": {"exposure": ("One source’s hazard", GREEN), "spreader": ("Infectivity", RED)},
}
_ENDS = ["estimate", "lower", "upper"]


def weights(fit: Fit, *, level: float = 0.9, top: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the weights, with the intervals of `fit.summary` where the method has any.

    They are log odds inside the model's hidden steps. For ratios of risk, use `effects`.

    So that features can be compared, each weight is multiplied by a step in its feature: the gap between the
    values of a two-valued one, and about two standard deviations of any other. A step other than 1 is in the
    label. Intercepts, the rule's parameters, the profile and the trend are left out.

    Parameters
    ----------
    fit : Fit
    level : float
        The probability inside each interval.
    top : int
        The most features shown on each side. The largest effects come first.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    top, sides = require_count("top", top), _stepped(fit, level)
    ax = axes_for(ax, forest_size(sides.values(), top))
    headings = _SIDES | _PATH_SIDES.get(fit.settings["states"], {})
    forest(ax, [(side, *headings[side], table) for side, table in sides.items()], top, 0)
    ax.set_xlabel("Weight, in log odds" + " or log hazards" * record_of(fit).has_paths)
    has_intervals = sides["exposure"]["lower"].notna().all()
    set_title(ax, f"Weights, with {100 * level:g}% intervals" if has_intervals else "Weights (no intervals)")
    return ax


def forest(ax: Axes, parts: list[tuple[str, str, str, pd.DataFrame]], top: int, neutral: float) -> None:
    """Each part has a name, a heading, a colour and a table whose index labels its rows."""
    labels, headings = list[str](), {}
    for name, heading, colour, table in parts:
        shown, headings[len(labels)] = table.iloc[:top], colour
        labels += [
            heading if len(table) <= top else f"{heading}: top {top} of {len(table):,}",
            *filter(None, shown.index),
        ]
        rows = np.arange(len(labels) - len(shown), len(labels))
        ax.hlines(rows, shown["lower"], shown["upper"], color=colour, linewidth=1.8)
        ax.plot(shown["estimate"], rows, "o", color=colour, markersize=5, label=name)
    ax.axvline(neutral, **REFERENCE)
    ax.set_yticks(range(len(labels)), labels, **literal(labels))
    for row, colour in headings.items():
        ax.get_yticklabels()[row].set(color=colour, fontweight="bold")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def forest_size(tables: Collection[pd.DataFrame], top: int) -> tuple[float, float]:
    """The inches that leave each row legible."""
    labels = [label for table in tables for label in table.index[:top] if label]
    return 5.0 + 0.09 * max(map(len, labels), default=0), 1.1 + 0.23 * (len(tables) + len(labels))


def _stepped(fit: Fit, level: float) -> dict[str, pd.DataFrame]:
    """For each side that has features: the weights times their steps, largest first."""
    summary, standardiser = fit.summary(level=level)[_ENDS].droplevel("side"), record_of(fit).standardiser
    sides = {"exposure": summary.iloc[:1].set_axis([""])}
    for side, (rows, names, encoder) in standardiser.sides.items():
        if encoder is not None and names:
            steps = [float(f"{2 * scale:.2g}") for scale in encoder.scale]
            table = summary.iloc[rows].mul(steps, axis=0).set_axis(list(map(_label, names, steps)))
            sides[side] = table.sort_values("estimate", key=np.abs, ascending=False, kind="stable")
    return sides


def _label(name: object, step: float) -> str:
    return (shortened(name) or " ") + ("" if step == 1 else f" (per {step:,g})")
