"""Predicted risk against the outcomes of the modelled people. With onsets, each period is an outcome."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy.stats import binomtest

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData
from pals_pyro._errors import PalsError, require_count
from pals_pyro._progress import progress_bar
from pals_pyro._results.answers import Answers
from pals_pyro._results.draws import tails
from pals_pyro._results.fit import Fit, answers_of
from pals_pyro.plots._arguments import modelled_outcomes
from pals_pyro.plots._style import BLUE, RED, REFERENCE, SKY, axes_for, legend_below, set_title

_LEAST_PER_BIN = 20
_REPLICATES = 500


def calibration(
    fit: Fit, data: ContactData, *, bins: int = 10, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Plot the share of cases against the mean predicted risk, in groups of people with similar risks.

    Parameters
    ----------
    fit : Fit
    data : ContactData
        With outcomes. The training data flatter the fit; other data test it.
    bins : int
        The most groups. They are of about equal size, and there are fewer if that would be under 20 people.
    level : float
        The confidence of the Wilson interval around each share.
    ax : matplotlib.axes.Axes, optional
    """
    bins = require_count("bins", bins)
    tails(level)
    outcome, risk = _outcomes_and_risks(fit, data)
    group = _groups(risk, bins)
    people, cases = np.bincount(group), np.bincount(group, outcome).astype(int)
    predicted = np.bincount(group, risk) / people
    lower, upper = np.transpose(
        [binomtest(k, n).proportion_ci(level, "wilson") for k, n in zip(cases, people, strict=True)]
    )
    ax = axes_for(ax)
    ax.plot([0, 1], [0, 1], label="Perfect", **REFERENCE)
    ax.vlines(predicted, lower, upper, color=BLUE, linewidth=1.2)
    label = f"Observed, {100 * level:g}% interval"
    ax.plot(predicted, cases / people, "o", color=BLUE, markersize=5, label=label, clip_on=False)
    limits = (0, min(1.08 * max(predicted.max(), upper.max()), 1))  # a rare outcome would hide in a corner
    ax.set(xlim=limits, ylim=limits, xlabel="Predicted risk", ylabel="Share who are cases")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    legend_below(ax)
    set_title(ax, "Calibration")
    return ax


def roc(fit: Fit, data: ContactData, *, ax: Axes | None = None) -> Axes:
    """Plot the ROC curve of the predicted risks, with the area under it in the legend.

    Parameters
    ----------
    fit : Fit
    data : ContactData
        With cases and non-cases. The training data flatter the fit; other data test it.
    ax : matplotlib.axes.Axes, optional
        Calls on the same axes add a curve each.
    """
    from sklearn.metrics import auc, roc_curve  # slow to import

    outcome, risk = _outcomes_and_risks(fit, data)
    if outcome.min() == outcome.max():
        raise PalsError(
            f"A ROC curve needs cases and non-cases, and each of these {len(outcome):,} outcomes is "
            f"{outcome[0]:.0f}. Give data with both, or use plots.calibration."
        )
    false, true, _ = roc_curve(outcome, risk)
    ax = axes_for(ax)
    ax.plot(false, true, label=f"{fit.method}, {fit.settings['exposure']}: AUC {auc(false, true):.3f}")
    ax.plot([0, 1], [0, 1], **REFERENCE)
    ax.set(xlim=(-0.01, 1), ylim=(0, 1.01), xlabel="1 − specificity", ylabel="Sensitivity")
    ax.legend(loc="lower right", fontsize="small")
    set_title(ax, "ROC curve")
    return ax


def predictive_check(
    fit: Fit, data: ContactData, *, bins: int = 8, level: float = 0.9, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Plot the share of cases by number of contacts, against 500 sets of outcomes simulated from the fit.

    A trend in the data that the simulations lack points to the wrong exposure rule. It simulates from the fit's
    draws, or after CAVI or mean-field SVI from its point estimate, which gives somewhat narrower ranges.

    Parameters
    ----------
    fit : Fit
    data : ContactData
        With outcomes.
    bins : int
        The most groups of people with similar numbers of contacts.
    level : float
        The share of the simulations inside each range.
    seed : int
    ax : matplotlib.axes.Axes, optional
    """
    modelled_outcomes(fit, data)
    answers = answers_of(fit, data)
    design = answers.modelled.design
    outcome, bins = design.rows.outcome, require_count("bins", bins)
    seed = require_count("seed", seed, 0)
    quantiles, degree = tails(level), np.diff(data.contacts.indptr)[data.modelled][design.rows.person]
    group = _groups(degree, bins)
    people = np.bincount(group)
    simulated = _simulated_cases(answers, group, np.random.default_rng(seed)) / people
    lower, upper = np.quantile(simulated, quantiles, axis=0)
    ax, x = axes_for(ax), np.arange(len(people))
    ax.bar(x, upper - lower, 0.6, lower, color=SKY, alpha=0.55, label=f"Simulated, {100 * level:g}% range")
    ax.hlines(simulated.mean(axis=0), x - 0.3, x + 0.3, color=BLUE)
    ax.plot(x, np.bincount(group, outcome) / people, "o", color=RED, label="Observed", clip_on=False)
    spans = pd.Series(degree).groupby(group).agg(["min", "max"]).to_numpy()
    labels = [f"{low}" if low == high else f"{low}–{high}" for low, high in spans]
    crowded = len(labels) * max(map(len, labels)) > 40
    ax.set_xticks(x, labels, fontsize="x-small" if crowded else None)
    ax.use_sticky_edges = False
    ax.margins(y=0.15)
    ax.set(xlim=(-0.7, len(x) - 0.3), xlabel="Number of contacts", ylabel="Share who are cases")
    ax.set_ylim(0, min(ax.get_ylim()[1], 1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(ax)
    set_title(ax, "Predictive check")
    return ax


def _outcomes_and_risks(fit: Fit, data: ContactData) -> tuple[np.ndarray, np.ndarray]:
    modelled_outcomes(fit, data)
    answers = answers_of(fit, data)
    return answers.modelled.design.rows.outcome, answers.outcome_risk


def _groups(values: np.ndarray, most: int) -> np.ndarray:
    """Number groups of about equal size from 0 upwards, in order of value. Equal values stay together."""
    count = max(min(most, len(values) // _LEAST_PER_BIN), 1)
    middle_rank = pd.Series(values).rank().to_numpy() - 0.5
    return np.unique((middle_rank * count / len(values)).astype(int), return_inverse=True)[1]


def _simulated_cases(answers: Answers, group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The cases in each group, shape (replicates, groups)."""
    cases, likelihood, draws = [], answers.modelled, answers.record.draws
    vectors: Any = [None] if draws is None else draws.afforded(budgets.FIGURE_DRAWS, likelihood.work)
    with progress_bar("simulating outcomes", _REPLICATES) as advance:
        # One draw's risks at a time: all of them at once would take gigabytes on large data.
        for vector, repeats in zip(vectors, np.bincount(np.arange(_REPLICATES) % len(vectors)), strict=True):
            risk = answers.outcome_risk if draws is None else likelihood.risks(vector)
            for _ in range(repeats):
                cases.append(np.bincount(group, rng.random(len(group)) < risk))
                advance()
    return np.array(cases)
