"""With hidden paths, `compare` sets each engine's chances of carrying beside a referee's, at common weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pals_pyro._results.posterior import Posterior
from pals_pyro._studies.compare.engines import Result
from pals_pyro.plots._style import REFERENCE, legend_below, set_title

_MOST_POINTS = 5_000
_SAME_ELBO = 1e-3  # nats a person


@dataclass(frozen=True, eq=False)
class PathMarginals:
    runs: dict[str, Result]  # the referee's first
    state: str  # what the timeline gives the chance of

    @property
    def referee(self) -> str:
        return next(iter(self.runs))

    @property
    def posteriors(self) -> dict[str, Posterior]:
        return {name: run.posterior for name, run in self.runs.items()}

    def _distances(self, engine: str, reference: str) -> dict[str, float]:
        own, other = self.posteriors[engine], self.posteriors[reference]
        error = (own.timeline - other.timeline).abs()
        return {
            "kl": other.objective - own.objective,
            "carrying_mean": error["p_spreader"].mean(),
            "carrying_max": error["p_spreader"].max(),
            "caught_max": error["p_caught"].max(),
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = {
            name: {"elbo": posterior.objective, **self._distances(name, self.referee)}
            | {"iterations": len(posterior.history), "seconds": seconds, "converged": posterior.converged}
            for name, (posterior, seconds) in self.runs.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("engine")

    @cached_property
    def errors(self) -> pd.DataFrame:
        sources = {"Monte Carlo": ("gibbs", "exact"), "mean field": ("cavi", self.referee)}
        sources |= {f"optimisation of {name}": (name, "cavi") for name in self._guides}
        rows = {name: self._distances(*pair) for name, pair in sources.items() if set(pair) <= set(self.runs)}
        return (
            pd.DataFrame.from_dict(rows, orient="index").rename(columns={"kl": "nats"}).rename_axis("source")
        )

    @property
    def _guides(self) -> list[str]:
        return [name for name in self.runs if name not in ("exact", "gibbs", "cavi")]

    @property
    def sections(self) -> dict[str, pd.DataFrame]:
        return {f"At common weights, against {self.referee}": self.table}

    def sentences(self) -> Iterator[str]:
        table = self.table
        for name in table.index.intersection(["gibbs", "cavi"]).drop(self.referee, errors="ignore"):
            mean, most, gap = table.loc[name, ["carrying_mean", "carrying_max", "kl"]]
            bound = "" if np.isnan(gap) else f" Its ELBO is {gap:.2f} nats below the log evidence."
            errors = f"{mean:.2g} on average, and {most:.2g} at worst"
            yield f"The chance of {self.state} by {name} is off by {errors}.{bound}"
        for name in self._guides:
            gap = table.at["cavi", "elbo"] - table.at[name, "elbo"]
            is_same = abs(gap) < _SAME_ELBO * len(self.posteriors[name].exposed)
            yield f"SVI with {name} " + (
                "reaches CAVI's ELBO."
                if is_same
                else f"ends {abs(gap):.2f} nats {'below' if gap > 0 else 'above'} CAVI."
            )
        if not table["converged"].all():
            yield f"These did not converge: {', '.join(table.index[~table['converged']])}."

    def plot(self, ax: Axes) -> None:
        truth, *others = (each.timeline["p_spreader"].to_numpy() for each in self.posteriors.values())
        for name, own, marker in zip(list(self.runs)[1:], others, ".o+x" * len(others), strict=False):
            shown = np.argsort(-np.abs(own - truth))[:_MOST_POINTS]
            ax.plot(
                truth[shown],
                (own - truth)[shown],
                marker,
                markersize=4,
                fillstyle="none",
                alpha=0.7,
                label=name,
            )
        ax.axhline(0, **REFERENCE)
        ax.set(xlabel=f"Chance of {self.state}, by {self.referee}", ylabel="Each engine’s, less that")
        legend_below(ax, 4)
        set_title(ax, "Errors, for each person and period")
