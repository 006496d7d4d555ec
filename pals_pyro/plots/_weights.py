"""The weights and their intervals, on one comparable scale."""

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
_ENDS = ["estimate", "lower", "upper"]


def weights(fit: Fit, *, level: float = 0.9, top: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the weights as log odds ratios, with the intervals of `fit.summary` where the method has any.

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
    top = require_count("top", top)
    sides = effects(fit, level)
    ax = axes_for(ax, weights_size(fit, top))
    labels: list[str] = []
    headings = {}
    for side, table in sides.items():
        (heading, colour), shown = _SIDES[side], table.iloc[:top]
        headings[len(labels)] = colour
        labels.append(heading if len(table) <= top else f"{heading}: top {top} of {len(table):,}")
        if side != "exposure":  # its one weight shares the heading's row
            labels += [_label(name, step) for name, step in shown["step"].items()]
        rows = np.arange(len(labels) - len(shown), len(labels))
        ax.hlines(rows, shown["lower"], shown["upper"], color=colour, linewidth=1.8)
        ax.plot(shown["estimate"], rows, "o", color=colour, markersize=5, label=side)
    ax.axvline(0, **REFERENCE)
    ax.set_yticks(range(len(labels)), labels, **literal(labels))
    for row, colour in headings.items():
        ax.get_yticklabels()[row].set(color=colour, fontweight="bold")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.set_xlabel("Log odds ratio")
    has_intervals = sides["exposure"]["lower"].notna().all()
    set_title(ax, f"Weights, with {100 * level:g}% intervals" if has_intervals else "Weights (no intervals)")
    return ax


def weights_size(fit: Fit, top: int) -> tuple[float, float]:
    """The inches that leave each row legible."""
    sides = [fit.weights.spreader.index, fit.weights.susceptibility.index, fit.weights.contact.index]
    names = [name for side in sides for name in side]
    rows = 3 + bool(len(sides[2])) + sum(min(len(side), top) for side in sides)
    return 5.0 + 0.09 * max((len(shortened(name)) for name in names), default=0), 0.9 + 0.23 * rows


def effects(fit: Fit, level: float) -> dict[str, pd.DataFrame]:
    """For each side that has features: the `step`, and the effect of it with its interval, largest first."""
    summary, standardiser = fit.summary(level=level)[_ENDS].droplevel("side"), record_of(fit).standardiser
    sides = {"exposure": summary.iloc[:1].assign(step=1.0)}
    for side, (rows, names, encoder) in standardiser.sides.items():
        if encoder is not None and names:
            step = np.array([float(f"{2 * scale:.2g}") for scale in encoder.scale])
            table = summary.iloc[rows].mul(step, axis=0).assign(step=step)
            sides[side] = table.sort_values("estimate", key=np.abs, ascending=False, kind="stable")
    return sides


def _label(name: object, step: float) -> str:
    return shortened(name) + ("" if step == 1 else f" (per {step:,g})")
