"""A fit to data with onsets: the epidemic curve, the profile, and who infected whom."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._errors import require_count
from pals_pyro._likelihood.kernels.blocks import Rates
from pals_pyro._results.draws import evenly, tails
from pals_pyro._results.fit import Fit, answers_of, record_of
from pals_pyro._results.onsets.answers import OUTSIDE, likeliest
from pals_pyro.plots._arguments import modelled_outcomes, require_fit
from pals_pyro.plots._infections import counts_by_period, likeliest_links
from pals_pyro.plots._labels import literal, shortened
from pals_pyro.plots._style import BLUE, GREY, ORANGE, RED, SKY, axes_for, legend_below, set_title

CURVE_SIZE, TREE_SIZE = (7.5, 3.9), (7.5, 6.4)
_MOST_BARS = 100
_MOST_NAMED = 40
_BRIEF = 0.1  # of the study; trees that are all shorter would not show on its time axis
_ROUTES = {
    "case": ("From a case", BLUE, "o"),
    "hidden": ("From a hidden spreader", ORANGE, "D"),
    OUTSIDE: ("From outside", RED, "s"),
    "unknown": ("Source only", GREY, "^"),
    "unclear": ("Source unclear", GREY, "o"),
    "unseen": ("Never seen", ORANGE, "x"),
}


def epidemic_curve(fit: Fit, data: ContactData, *, ax: Axes | None = None) -> Axes:
    """Plot the onsets among the people at risk, against what the fit expects from the onsets before each period.

    A second line leaves out the spreading by known cases. Over 100 periods are drawn several to a bar.

    With `states="infection"` there are no lines. Above the onsets stand the hidden infections, by when they would have
    led to one.

    Parameters
    ----------
    fit : Fit
    data : ContactData
        With onsets.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    record, lines = record_of(fit), dict[str, np.ndarray]()
    if record.has_infections:
        (first, observed, hidden), origin = counts_by_period(fit, data), answers_of(fit, data).design.origin
    else:
        first, observed, lines = _expected_by_period(fit, data)
        origin = answers_of(fit, data).design.periods.origin
    axis, width = record.require_onsets("epidemic_curve").axis, -(-len(observed) // _MOST_BARS)
    bars = partial(np.bincount, np.arange(len(observed)) // width)

    ax, onsets = axes_for(ax, CURVE_SIZE), bars(observed)
    x = on_axis(ax, axis, origin + axis.period * (first + width * np.arange(len(onsets)) + (width - 1) / 2))
    ax.bar(x, onsets, 0.9 * width * axis.period, color=SKY, alpha=0.6, label="Observed")
    if record.has_infections:
        ax.bar(
            x,
            bars(hidden),
            0.9 * width * axis.period,
            onsets,
            color=ORANGE,
            alpha=0.6,
            label="Hidden, estimated",
        )
    for (label, values), colour, style in zip(lines.items(), (BLUE, RED), ("-", "--"), strict=False):
        ax.plot(x, bars(values), color=colour, linestyle=style, label=label)
    noun = "Infections" if record.has_infections else "Onsets"
    ax.set_ylabel(
        noun
        if width * axis.period == 1
        else f"{noun} per {width * axis.period:g} {'days' if axis.dated else 'units of time'}"
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(ax, 3)
    set_title(ax, "Epidemic curve")
    return ax


def _expected_by_period(fit: Fit, data: ContactData) -> tuple[int, np.ndarray, dict[str, np.ndarray]]:
    """The first period; and from it on the onsets, and the lines."""
    modelled_outcomes(fit, data)
    record_of(fit).require_onsets("epidemic_curve")
    design = answers_of(fit, data).modelled.design
    rows, vectors = design.rows, evenly(record_of(fit).prediction_vectors, budgets.STATE_DRAWS[1])
    first = rows.period.min()
    observed = np.bincount(rows.period - first, rows.outcome)
    expected = np.zeros((2, len(observed)))
    for block in (block for vector in vectors for block in Rates(design, vector)):
        for total, risk in zip(expected, (block.risk(), block.risk(block.without_cases)), strict=True):
            total += np.bincount(block.spells.period - first, risk, len(total)) / len(vectors)
    return first, observed, dict(zip(("Expected", "Expected without known cases"), expected, strict=True))


def profile(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot how a case's spreading is shared among the periods after their onset, with a band if it was learnt.

    Parameters
    ----------
    fit : Fit
    level : float
        The probability inside the band.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    record, quantiles = record_of(fit), tails(level)
    time_encoder, vector = record.require_onsets("profile"), record.solution.vector
    shape, packing = time_encoder.profile, record.standardiser.packing
    stop, start = (
        (packing.at.rule.stop, "infection") if record.has_infections else (packing.profile.stop, "onset")
    )
    at = slice(stop - shape.n_parameters, stop)
    shown = min(shape.reach(vector[at], 0.995) + 2, shape.longest)
    lags = time_encoder.axis.period * np.arange(1, shown + 1)
    ax = axes_for(ax)
    ax.plot(
        lags,
        shape.distribution(vector[at])[:shown],
        "o-",
        color=BLUE,
        markersize=4,
        label="Given" if shape.given else "Learnt",
    )
    if shape.given is None and record.draws is not None:
        band = np.quantile(
            [shape.distribution(each[at])[:shown] for each in record.draws.vectors], quantiles, axis=0
        )
        ax.fill_between(lags, *band, color=SKY, alpha=0.4, linewidth=0, label=f"{100 * level:g}% interval")
    ax.set(
        xlabel=f"{'Days' if time_encoder.axis.dated else 'Time'} from a case’s {start} to a contact’s",
        ylabel="Share of the spreading",
    )
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=time_encoder.axis.period >= 1))
    ax.legend(fontsize="small")
    set_title(ax, "Profile of infectiousness")
    return ax


def transmission_tree(
    fit: Fit,
    data: ContactData,
    *,
    cases: int = 200,
    sources: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each case at their onset, joined to the case who most likely infected them. A fainter line is less sure.

    Each case takes their likeliest route, and then the likeliest source by that route. Where there are too many
    cases, it shows the start of the largest trees, and the title says so. Brief trees in a long study, such as
    households', are lined up at their first onsets.

    With `states="infection"` people stand at their likely time of infection, and likely hidden sources are drawn too.

    Parameters
    ----------
    fit : Fit
    data : ContactData
        With onsets.
    cases : int
        The most that are drawn. Up to 40 are named.
    sources : pandas.DataFrame, optional
        `fit.likely_sources(data, top=None)`, if you have it.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    cases, record = require_count("cases", cases), record_of(fit)
    event = "infection" if record.has_infections else "onset"
    onset, route, parent, chance = (
        likeliest_links(fit, data) if record.has_infections else _links(fit, data, sources)
    )
    time_encoder = record.require_onsets("transmission_tree")
    shown, root = _largest_trees(onset, parent, cases)
    y = _heights(shown, parent)

    ax = axes_for(ax, TREE_SIZE)
    x, size = np.zeros(len(onset)), float(np.clip(55 / np.sqrt(len(shown) + 1), 3.5, 7))
    x[shown] = onset[shown] - onset[root[shown]]
    if 0 < x.max() < _BRIEF * np.ptp(onset[shown]):
        ax.set_xlabel(f"{'Days' if time_encoder.axis.dated else 'Time'} since the first {event} of each tree")
    else:
        x = on_axis(ax, time_encoder.axis, onset)
        ax.set_xlabel(event.capitalize())
    for child in shown[parent[shown] >= 0]:
        ends = [parent[child], child]
        colour, style = (ORANGE, "--") if "unseen" in route[ends] else (BLUE, "-")
        ax.plot(
            x[ends], y[ends], style, color=colour, alpha=0.12 + 0.88 * chance[child], linewidth=1, zorder=1
        )
    for name, (label, colour, marker) in _ROUTES.items():
        if len(chosen := shown[route[shown] == name]):
            ax.plot(x[chosen], y[chosen], marker, color=colour, markersize=size, label=label, clip_on=False)
    names = [shortened(name) for name in data.ids[shown]] if len(shown) <= _MOST_NAMED else []
    for person, name in zip(shown, names, strict=False):
        ax.annotate(
            name,
            (x[person], y[person]),
            (0, 5),
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
            **literal(names),
        )
    ax.set_yticks([])
    ax.invert_yaxis()
    ax.spines["left"].set_visible(False)
    if len(shown):
        legend_below(ax, 3 if record.has_infections else 4)
    total = np.isfinite(onset).sum()
    set_title(
        ax,
        "Likeliest transmission tree"
        + (
            f": {len(shown):,} of {total:,} {'people' if record.has_infections else 'cases'}"
            if len(shown) < total
            else ""
        ),
    )
    return ax


def _links(fit: Fit, data: ContactData, sources: pd.DataFrame | None) -> tuple[np.ndarray, ...]:
    """Each person's onset, route, likeliest source and its chance."""
    modelled_outcomes(fit, data)
    onset = record_of(fit).require_onsets("transmission_tree").events(data).onset
    best = likeliest(answers_of(fit, data).all_sources if sources is None else sources)
    route, parent, chance = np.full(len(onset), "unknown"), np.full(len(onset), -1), np.zeros(len(onset))
    case, from_case = data.ids.get_indexer(best["case"]), (best["route"] == "case").to_numpy()
    route[case], chance[case] = best["route"], best["p_source"]
    parent[case[from_case]] = data.ids.get_indexer(best["source"][from_case])
    return onset, route, parent, chance


def _largest_trees(onset: np.ndarray, parent: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `most` cases in order of onset, with each one's source; and the first case of everyone's tree."""
    order = np.argsort(onset, kind="stable")[: np.isfinite(onset).sum()]
    root = np.arange(len(onset))
    for case in order[parent[order] >= 0]:
        root[case] = root[parent[case]]
    size = np.bincount(root[order], minlength=len(onset))
    return order[np.sort(np.lexsort([root[order], -size[root[order]]])[:most])], root


def _heights(cases: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each leaf has a line of its own, and each source is in the middle of their leaves."""
    leaves, top, used = np.zeros((3, len(parent) + 1))  # the last entry is the parent of every root
    for case in cases[::-1]:
        leaves[case] = leaves[case] or 1
        leaves[parent[case]] += leaves[case]
    for case in cases:
        top[case] = top[parent[case]] + used[parent[case]]
        used[parent[case]] += leaves[case]
    return (top + leaves / 2)[:-1]


def on_axis(ax: Axes, axis: TimeAxis, times: np.ndarray) -> Any:
    """Label the x axis as the time of onset, and return where these times are on it."""
    ax.set_xlabel("Onset")
    if not axis.dated:
        return times
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return times + dates.date2num(np.datetime64(0, "D"))
