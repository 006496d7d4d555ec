"""The plots of a comparison."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pals_pyro._studies.compare.marginals import ABOVE_EVIDENCE, Marginals
from pals_pyro.plots._style import GREY, PALETTE, REFERENCE, set_title

_MOST_POINTS = 1_500
_BINS = 12
_SMOOTHING = 25  # steps of a sampled ELBO


def _styles(marginals: Marginals) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each approximate engine. Several coincide, so their markers differ too."""
    names = [name for name in marginals.runs if name != marginals.referee]
    return dict(zip(names, zip(cycle([*PALETTE, "black", "#7b3294"]), cycle("o+x1s^vD")), strict=False))


def elbo(marginals: Marginals, ax: Axes) -> None:
    evidence, ends = marginals.evidence, []
    ax.axhline(evidence, **REFERENCE, label="Bethe log evidence" if marginals.shared else "log evidence")
    for name, (colour, marker) in _styles(marginals).items():
        posterior = marginals.runs[name].posterior
        if posterior.history.empty:
            continue
        window = _SMOOTHING if posterior.objective_error else 1
        curve = posterior.history["objective"].rolling(window, min_periods=1).mean()
        ax.plot(posterior.history["seconds"], curve, color=colour, marker=marker, markevery=[-1], label=name)
        ends.append(posterior.objective)
    span, top = max(evidence - min(ends), 1e-3), max(evidence, *ends)
    ax.set(xscale="log", xlabel="Seconds", ylabel="ELBO", ylim=(evidence - 3.5 * span, top + 0.25 * span))
    wrong = ", ".join(marginals.above_evidence)
    set_title(ax, f"{ABOVE_EVIDENCE} for {wrong}" if wrong else "The ELBO and its ceiling")
    ax.legend(edgecolor="none", framealpha=1, fontsize="small", loc="lower right", ncols=3, columnspacing=0.8)


def against_exact(symbol: str, meaning: str, marginals: Marginals, ax: Axes) -> None:
    exact = marginals.values(marginals.referee, symbol)
    shown = np.argsort(exact)[:: len(exact) // _MOST_POINTS + 1]
    ax.axline((0, 0), (1, 1), **REFERENCE)
    for name, (colour, marker) in _styles(marginals).items():
        approximate = marginals.values(name, symbol)[shown]
        ax.plot(exact[shown], approximate, marker, color=colour, markersize=3, alpha=0.6, label=name)
    ax.set(
        xlabel=f"{marginals.referee.capitalize()} {symbol}",
        ylabel=f"Approximate {symbol}",
        xlim=(-0.02, 1.02),
        ylim=(-0.02, 1.02),
    )
    set_title(ax, meaning.replace("contact", "person") if marginals.shared else meaning)
    ax.legend(frameon=False, fontsize="small", loc="upper left", markerscale=2)


def by_contacts(marginals: Marginals, ax: Axes) -> None:
    degree = pd.Series(marginals.contact_degree)
    bins = degree if degree.nunique() <= _BINS else np.ceil(degree.rank(method="dense", pct=True) * _BINS)
    for name, (colour, marker) in (_styles(marginals) | {"(prior)": (GREY, "")}).items():
        error = pd.Series(marginals.error(name, marginals.referee, "phi")).groupby(bins).mean()
        style = "--" if name == "(prior)" else "-"
        ax.plot(degree.groupby(bins).mean(), error, style, color=colour, marker=marker, label=name)
    ax.set(
        xlabel="People they can expose" if marginals.shared else "Contacts of the person at risk",
        ylabel="Mean error in phi",
    )
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    set_title(ax, "Error by number of contacts")
    ax.legend(frameon=False, fontsize="small")


PLOTS: dict[str, Callable[[Marginals, Axes], None]] = {
    "elbo": elbo,
    "contacts": by_contacts,
    "phi": partial(against_exact, "phi", "Did this contact spread?"),
    "pi": partial(against_exact, "pi", "Was this person exposed?"),
}
