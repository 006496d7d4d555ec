"""Who carried when: a row for each person, with their tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.paths import PathDesign
from pals_pyro._errors import PalsError, examples, require_count
from pals_pyro._results.fit import Fit, answers_of, keeping_answers, record_of
from pals_pyro._results.paths.posterior import shown_cells
from pals_pyro.plots._arguments import require_fit
from pals_pyro.plots._labels import literal, shortened
from pals_pyro.plots._onsets import on_axis
from pals_pyro.plots._style import BLUE, RED, axes_for, legend_below, set_title

TIMELINE_SIZE = (8.5, 7.5)
_SHADES = LinearSegmentedColormap.from_list("carrying", ["#e4e7ea", "#f6c48c", RED])
_MOST_NAMED = 60


def timeline(
    fit: Fit, data: ContactData, *, people: Sequence[Any] | None = None, top: int = 40, ax: Axes | None = None
) -> Axes:
    """Plot each person's time as a bar, shaded by their chance of carrying, with their tests marked.

    Parameters
    ----------
    fit : Fit
        With `states="carriage"`, or "infection", where the shade is the chance of being infectious.
    data : ContactData
    people : sequence of ids, optional
        By default those who left last from the place where it was caught most, and then from the next such places.
        With infections, those who were most likely infectious of late.
    top : int
        How many to choose, if `people` is left out.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    top = require_count("top", top)
    with keeping_answers(fit, data):
        chances, design = fit.timeline(data).to_numpy(), answers_of(fit, data).design
    axis, cells = record_of(fit).require_time("timeline").axis, shown_cells(design)
    person, period, present, place = (each[cells] for each in design.cells)
    if people is None and record_of(fit).has_infections:
        lately = np.bincount(person, chances[:, 0] * period.clip(0))
        chosen, place = np.argsort(-lately, kind="stable")[:top], np.full(len(place), -1)
        cells_drawn = np.flatnonzero(np.isin(person, chosen))
    elif people is None:
        cells_drawn = _latest_in_busiest(person, period, place, chances[:, 1], top)
        chosen = pd.unique(person[cells_drawn])
    else:
        chosen = data.ids.get_indexer(wanted := pd.Index(people).unique())
        if (absent := ~np.isin(chosen, person)).any() or not len(chosen):
            raise PalsError(
                f"people must be ids of people who were followed, not {examples(wanted[absent]) or '[]'}."
            )
        cells_drawn = np.flatnonzero(np.isin(person, chosen))
    row = np.full(design.n_people, -1)
    row[chosen] = np.arange(len(chosen))

    ax = axes_for(ax, TIMELINE_SIZE)
    first, last = period[cells_drawn].min(), period[cells_drawn].max()
    inside = (row[person] >= 0) & (period >= first) & (period <= last)
    grid = np.full((len(chosen), last - first + 1), np.nan)
    grid[row[person[inside & present]], period[inside & present] - first] = chances[inside & present, 0]
    x = on_axis(ax, axis, design.origin + axis.period * np.arange(first, last + 1))
    extent = (x[0] - axis.period / 2, x[-1] + axis.period / 2, len(chosen) - 0.5, -0.5)
    shades = ax.imshow(grid, _SHADES, vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="none")
    ax.hlines(np.arange(len(chosen)) + 0.5, *extent[:2], color="white", linewidth=60 / len(chosen))
    ax.figure.colorbar(
        shades, ax=ax, label=f"Chance of {design.spreading}", format=PercentFormatter(1), shrink=0.5
    )
    _mark_results(ax, design, np.isin(design.results.cell, cells[inside]), row, x, first)

    labels = [shortened(each) for each in data.ids[chosen]] * (len(chosen) <= _MOST_NAMED)
    ax.set_yticks(range(len(labels)), labels, fontsize="x-small", **literal(labels))
    ax.set_xlabel("Date" if axis.dated else "Time")
    if (
        axis.dated and axis.period >= 1
    ):  # at even steps, or a month's last tick runs into the next one's first
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.xaxis.set_major_formatter(dates.DateFormatter("%Y-%m-%d"))
    ax.grid(False)
    if ax.lines:
        legend_below(ax, 3)
    names = [shortened(design.places[k]) for k in pd.unique(place[cells_drawn]) if k >= 0]
    where = (
        f", in {', '.join(names[:5])}{' and others' * (len(names) > 5)}" if names and people is None else ""
    )
    set_title(
        ax,
        f"Who {'was infectious' if record_of(fit).has_infections else 'carried'} when{where}",
        **literal([where]),
    )
    return ax


def _latest_in_busiest(
    person: np.ndarray, period: np.ndarray, place: np.ndarray, caught: np.ndarray, top: int
) -> np.ndarray:
    """The cells of each chosen person's last stay in their place, by place and then by when that stay began."""
    cells = pd.DataFrame({"person": person, "period": period, "place": place, "caught": caught})
    cells["stay"] = (
        (cells[["person", "place"]].diff() != 0).any(axis=1) | (cells["period"].diff() != 1)
    ).cumsum()
    by_stay = cells.groupby("stay")
    cells = cells.assign(began=by_stay["period"].transform("min"), left=by_stay["period"].transform("max"))
    cells["busy"] = cells.groupby("place")["caught"].transform("sum").where(place >= 0, -1)
    ranked = cells.assign(own=by_stay["caught"].transform("sum")).sort_values(
        ["busy", "left", "own"], ascending=False
    )
    chosen = cells[cells["stay"].isin(ranked.drop_duplicates("person")["stay"].iloc[:top])]
    return chosen.sort_values(
        ["busy", "began", "left"], ascending=[False, True, True], kind="stable"
    ).index.to_numpy()


def _mark_results(
    ax: Axes, design: PathDesign, drawn: np.ndarray, row: np.ndarray, x: np.ndarray, first: int
) -> None:
    cell, kind, positive = design.results
    is_test = kind < len(design.kinds)
    ill = cell[positive & ~is_test & drawn]
    if isinstance(design, InfectionDesign):
        person, period, *_ = design.cells
        ill = np.flatnonzero((period == design.line_list.onset[person]) & (row[person] >= 0))
        ill = ill[(period[ill] >= first) & (period[ill] < first + len(x))]
    for label, at, marker, edge, face in (
        ("Negative test", cell[~positive & is_test & drawn], "o", "#59626c", "white"),
        ("Positive test", cell[positive & is_test & drawn], "o", "black", "black"),
        ("Fell ill", ill, "X", BLUE, BLUE),
    ):
        if len(at):
            points = x[design.cells.period[at] - first], row[design.cells.person[at]]
            ax.plot(
                *points,
                linestyle="",
                markersize=4,
                markeredgewidth=0.6,
                label=label,
                marker=marker,
                color=edge,
                markerfacecolor=face,
            )
