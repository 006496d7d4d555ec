"""An engine's objective, step by step."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pals_pyro._errors import PalsError
from pals_pyro._results.chains import SAMPLERS
from pals_pyro._results.fit import Fit, record_of
from pals_pyro._results.posterior import Posterior
from pals_pyro.plots._style import BLUE, PALETTE, SKY, axes_for, set_title

_LEAST_SPAN = 0.1  # nats; a fit that starts at its optimum should look flat
_MOST_MARKED = 100  # more steps than this get a running mean in place of markers


def convergence(result: Fit | Posterior, *, ax: Axes | None = None) -> Axes:
    """Plot the objective at each step, which should level off, or for NUTS and Gibbs each chain's log density.

    Parameters
    ----------
    result : Fit or Posterior
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(result, Fit | Posterior):
        raise PalsError(
            f"Expected a Fit or a Posterior, not {type(result).__name__}. "
            "Get one from PALS().fit(data) or fit.posterior(data)."
        )
    ax = axes_for(ax)
    if isinstance(result, Fit) and result.method in SAMPLERS:
        _chains(ax, record_of(result).solution.sample_stats["lp"])
    elif len(result.history):
        _climb(ax, result.history["objective"])
        ax.set_ylabel(_objective_name(result))
    else:
        message = f"Exact, with no steps to show.\nLog evidence: {result.objective:,.2f}"  # type: ignore[union-attr]
        ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    set_title(ax, "Converged" if result.converged else "Not converged")
    return ax


def _objective_name(result: Fit | Posterior) -> str:
    if isinstance(result, Posterior) or record_of(result).solution.draws is not None:
        return "ELBO"
    return "Log likelihood − penalty" if result.method == "exact" else "ELBO − penalty"


def _chains(ax: Axes, log_density: np.ndarray) -> None:
    for k, chain in enumerate(log_density):
        colour = PALETTE[k % len(PALETTE)]
        ax.plot(1 + np.arange(len(chain)), chain, color=colour, linewidth=0.6, alpha=0.7, label=str(k + 1))
    if 1 < len(log_density) <= len(PALETTE):
        ax.legend(title="Chain", ncols=len(log_density), loc="lower center", fontsize="small", handlelength=1)
    ax.set(xlabel="Draw, after warm-up", ylabel="Log posterior density")
    ax.ticklabel_format(axis="y", useOffset=False)


def _climb(ax: Axes, objective: pd.Series) -> None:
    if len(objective) > _MOST_MARKED:
        ax.plot(objective, color=SKY, linewidth=0.6, label="Each step")
        ax.plot(objective.rolling(len(objective) // 25, center=True).mean(), color=BLUE, label="Running mean")
        ax.legend(loc="lower right", fontsize="small")
    else:
        ax.plot(objective, "o-", color=BLUE, markersize=3)
    if np.ptp(ax.get_ylim()) < _LEAST_SPAN:
        ax.set_ylim(objective.mean() - _LEAST_SPAN, objective.mean() + _LEAST_SPAN)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("Step")
