"""The result of `compare`."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pals_pyro._errors import require_choice
from pals_pyro._io.writing import output_folder, write_results
from pals_pyro._results.posterior import Posterior
from pals_pyro._studies.compare.marginals import Marginals
from pals_pyro._studies.compare.paths import PathMarginals
from pals_pyro._studies.compare.posteriors import WeightPosteriors
from pals_pyro._studies.compare.stationarity import Stationarity
from pals_pyro.plots._style import axes_for, new_figure

_TABLES = ("table", "errors", "learnt", "weights")
FILES = (*(f"{name}.csv" for name in _TABLES), "comparison.txt", "comparison.png")
_DECIMALS = {"elbo": 2, "elbo_error": 2, "kl": 2, "seconds": 2, "exposure": 2, "spreader_norm": 2}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The engines side by side. Print it, or end a notebook cell with it.

    Attributes
    ----------
    learnt : pandas.DataFrame or None
        Per engine with its own weights: held-out `log_loss` and `auc`, the `exposure` weight, the length of the
        standardised spreader weights (`spreader_norm`), `iterations`, `seconds` and `converged`.
    weights : pandas.DataFrame or None
        Those weights, with a column per engine.
    stationarity : Stationarity or None
        `check_stationarity` at the common weights.
    notes : tuple of str
    """

    learnt: pd.DataFrame | None
    weights: pd.DataFrame | None
    stationarity: Stationarity | None
    notes: tuple[str, ...]
    _compared: Marginals | WeightPosteriors | PathMarginals
    _sentences: Sequence[str]
    _plots: dict[str, Callable[[Any, Axes], None]]

    @property
    def table(self) -> pd.DataFrame:
        """Per engine at the common weights: `elbo`, its Monte Carlo `elbo_error`, and its gap to the evidence, `kl`.

        `phi_mean`, `phi_max`, `pi_mean` and `pi_max` are errors against the exact posterior, and with `_vs_cavi`
        against exact-expectation CAVI. Then come `iterations`, `seconds` and `converged`. If an ELBO lies above the
        evidence by more than three standard errors, a last column, `problem`, calls it an error.

        With one state per person the errors are against the Gibbs sampler, and the evidence is belief propagation's.

        With onsets the engines learn, and NUTS is the referee. `gap_mean` and `gap_max` are how far the weights lie
        from its own, in its standard deviations. `inside_mean` and `inside_min` are the shares of its draws inside
        the weights' 90% intervals. Then come `pareto_k`, `seconds` and `converged`.

        Where states change the errors are `carrying_mean`, `carrying_max` and `caught_max`.
        """
        return self._compared.table

    @property
    def errors(self) -> pd.DataFrame:
        """What mean field, the Taylor step, optimisation noise and amortisation cost, in `nats` and in phi and pi.

        With onsets, each engine's `Fit.transmission`.
        """
        return self._compared.errors

    @property
    def posteriors(self) -> dict[str, Posterior]:
        """Each engine's posterior at the common weights, or with onsets at its own."""
        return self._compared.posteriors

    @property
    def verdict(self) -> str:
        """What the numbers mean, with a line for each point."""
        return "\n".join(self._sentences)

    def plot(self, name: str, *, ax: Axes | None = None) -> Axes:
        """Draw "elbo" against time, the error by number of "contacts", or "phi" or "pi" against the exact ones.

        With onsets the one plot is "transmission", and where states change it is "carrying".
        """
        require_choice("plot", name, self._plots)
        ax = axes_for(ax)
        self._plots[name](self._compared, ax)
        return ax

    def figure(self) -> Figure:
        """All the plots."""
        figure, axes = new_figure(
            side := math.isqrt(len(self._plots)), side, size=(10.5, 4 + 2 * side), squeeze=False
        )
        for name, ax in zip(self._plots, axes.flat, strict=True):
            self.plot(name, ax=ax)
        return figure

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables as CSV, the printed form as text and the figure as PNG. Return the folder."""
        with output_folder(folder) as staging:
            for name in _TABLES:
                if (table := getattr(self, name)) is not None:
                    write_results(table, staging / f"{name}.csv")
            (staging / "comparison.txt").write_text(f"{self}\n", encoding="utf-8")
            self.figure().savefig(staging / "comparison.png", dpi=110)
        return Path(folder).expanduser()

    def _sections(self) -> dict[str, pd.DataFrame]:
        return self._compared.sections | ({} if self.learnt is None else {"With weights learnt": self.learnt})

    def _lines(self) -> list[str]:
        return [*self.verdict.splitlines(), *self.notes]

    def __repr__(self) -> str:
        tables = [
            f"{title}\n{table.to_string(**_layout(table))}" for title, table in self._sections().items()
        ]
        lines = [textwrap.fill(f"- {line}", 100, subsequent_indent="  ") for line in self._lines()]
        return "\n\n".join([*tables, "\n".join(["Verdict", *lines])])

    def _repr_html_(self) -> str:
        tables = [
            f"<h4>{title}</h4>{t.to_html(border=0, **_layout(t))}" for title, t in self._sections().items()
        ]
        items = "".join(f"<li>{escape(line)}</li>" for line in self._lines())
        return f"{''.join(tables)}<h4>Verdict</h4><ul>{items}</ul>"


def _layout(table: pd.DataFrame) -> dict[str, Any]:
    floats = table.select_dtypes("float").columns
    return {
        "formatters": {name: f"{{:z.{_DECIMALS.get(name, 4)}f}}".format for name in floats},
        "index_names": False,
        "na_rep": "",
    }
