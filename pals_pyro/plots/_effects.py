"""The effects as a forest plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from pals_pyro._errors import require_count
from pals_pyro._results.effects import by_strength
from pals_pyro._results.fit import Fit, record_of
from pals_pyro.plots._arguments import require_fit
from pals_pyro.plots._labels import shortened
from pals_pyro.plots._style import BLUE, PURPLE, RED, axes_for, set_title
from pals_pyro.plots._weights import forest, forest_size

HEADINGS = {
    "susceptibility": "Who is more susceptible",
    "infectivity": "Who is more infectious",
    "entry": "Who carries it on entry",
    "contact": "Which contacts transmit",
}
_COLOURS = dict(zip(HEADINGS, (BLUE, RED, RED, PURPLE), strict=True))
_FURTHEST = 100.0  # ratio on the axis


def effects(fit: Fit, *, level: float = 0.9, top: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the ratios of `fit.effects` on a log scale, with their intervals where the method has any.

    Parameters
    ----------
    fit : Fit
    level : float
        The probability inside each interval.
    top : int
        The most features shown for each role. The clearest effects come first.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    top, roles = require_count("top", top), _labelled(fit, level)
    ax = axes_for(ax, forest_size(roles.values(), top))
    forest(ax, [(role, HEADINGS[role], _COLOURS[role], table) for role, table in roles.items()], top, 1)
    ends = np.array(
        [0.67, 1.5, *(x for table in roles.values() for x in table.iloc[:top, :3].to_numpy().ravel())]
    )
    low, high = max(np.nanmin(ends), 1 / _FURTHEST) / 1.1, min(np.nanmax(ends), _FURTHEST) * 1.1
    ax.set(xscale="log", xlim=(low, high))
    steps = (1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 300 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel(
        "Ratio of "
        + ("hazards" if record_of(fit).standardiser.time_encoder else "risks")
        + ", or of chances on entry" * ("entry" in roles)
    )
    has_intervals = record_of(fit).draws is not None
    set_title(ax, f"Effects, with {100 * level:g}% intervals" if has_intervals else "Effects (no intervals)")
    return ax


def effects_size(fit: Fit, top: int) -> tuple[float, float]:
    return forest_size(_labelled(fit, 0.9).values(), top)


def _labelled(fit: Fit, level: float) -> dict[str, pd.DataFrame]:
    table = by_strength(fit.effects(level=level))
    role, feature = (table.index.get_level_values(k) for k in (0, 1))
    names = [
        f"{shortened(name.removesuffix('=' + how.partition(' against ')[0]))}: {shortened(how)}"
        for name, how in zip(feature, table["comparison"], strict=True)
    ]
    return {each: table.set_axis(names)[role == each] for each in HEADINGS if each in role}
