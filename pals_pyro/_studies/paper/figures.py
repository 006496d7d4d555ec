"""The paper's Figures 2 and 3, and its appendix's sweeps, from the summary table alone."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pals_pyro.plots._style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, new_figure, set_title


class Row(NamedTuple):
    """One experiment: infection on the left, spreaders on the right."""

    experiment: str
    title: str
    axis: str


FIGURES = {
    "figure2": [
        Row("exposure", "Experiment 1", "p(y|E), the chance of infection if exposed"),
        Row("susceptibility", "Experiment 2", "p(y|S), the effect of susceptibility"),
    ],
    "figure3": [Row("known", "Experiment 3", "Share of spreader states known")],
    "sweeps": [
        Row("sparsity", "Sparsity", "Chance of a contact within a block"),
        Row("dispersion", "Dispersion", "Clustering of spreaders (0 is evenly dispersed)"),
    ],
}


def _line(label: str, color: str, linestyle: str, marker: str) -> dict[str, Any]:
    return {"label": label, "color": color, "linestyle": linestyle, "marker": marker}


_ORACLE = _line("Oracle (exposure or spreader)", "black", "--", "")
_LINES = {
    "exposure_oracle": _ORACLE,
    "spreader_oracle": _ORACLE,
    "nonet": _line("NoNet", GREY, "-", "x"),
    "linear_in_means": _line("Linear in means", GREEN, "-", "^"),
    "cavi": _line("PALS, the paper's CAVI", ORANGE, "-", "s"),
    "exact": _line("PALS, exact", BLUE, "-", "o"),
}
_KNOWN_LINES = {
    **_LINES,
    "cavi": {**_LINES["cavi"], "label": "PALS-T, the paper's CAVI"},
    "exact": {**_LINES["exact"], "label": "PALS-T, exact"},
    "cavi_tt": _line("PALS-TT, the paper's CAVI", RED, "-.", "s"),
    "exact_tt": _line("PALS-TT, exact", SKY, "-.", "o"),
    "k_oracle": _line("k% oracle", PURPLE, "--", "v"),
    "known_share": _line("Share of known spreaders", PURPLE, ":", "D"),
}


def draw(name: str, summary: pd.DataFrame, runs: int) -> Figure:
    rows = FIGURES[name]
    figure, axes = new_figure(len(rows), 2, size=(9.6, 1.9 + 2.9 * len(rows)), squeeze=False)
    for row, pair in zip(rows, axes, strict=True):
        for target, ax in zip(("infection", "spreader"), pair, strict=True):
            lines = _KNOWN_LINES if row.experiment == "known" else _LINES
            _curves(ax, summary.loc[row.experiment].loc[target], lines)
            set_title(ax, f"{row.title}: predicting the {target} state")
            ax.set(xlabel=row.axis, ylabel="Test AUC")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=3 if len(labels) > 5 else 5,
        frameon=False,
        fontsize="small",
        handlelength=2.8,
        title=f"Simulated data: means of {runs} runs, with 95% intervals",
        title_fontsize="small",
    )
    return figure


def _curves(ax: Axes, table: pd.DataFrame, lines: dict[str, dict[str, Any]]) -> None:
    for model, style in lines.items():
        if model in table.index:
            curve = table.loc[model]
            low, high = curve["low"].clip(lower=0), curve["high"].clip(upper=1)
            ax.fill_between(curve.index, low, high, color=style["color"], alpha=0.15, linewidth=0)
            ax.plot(curve.index, curve["mean"], linewidth=1.4, markersize=4, **style)
    ax.set_xticks(table.index.unique("value"))
    ax.xaxis.set_major_formatter("{x:g}")
    # The intervals of a few runs are wide enough to flatten the curves.
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, table["mean"].min() - 0.06), min(top, table["mean"].max() + 0.06))
