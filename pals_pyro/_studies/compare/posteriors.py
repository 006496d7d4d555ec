"""With onsets the states sum out, so what `compare` sets beside NUTS is each engine's posterior of the weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pals_pyro._data.contact_data import ContactData
from pals_pyro._results.fit import Fit, record_of
from pals_pyro._results.posterior import Posterior
from pals_pyro.plots._style import PALETTE, legend_below, set_title

_ENOUGH = 0.8  # of NUTS's draws inside a 90% interval


@dataclass(frozen=True, eq=False)
class WeightPosteriors:
    fits: dict[str, Fit]
    summaries: dict[str, pd.DataFrame]
    data: ContactData

    @cached_property
    def table(self) -> pd.DataFrame:
        referee, truth, rows = record_of(self.fits["nuts"]), self.summaries["nuts"], {}
        assert referee.draws is not None
        draws = referee.standardiser.to_user_scale(referee.draws.vectors)
        for name, summary in self.summaries.items():
            gap = np.abs(summary["estimate"] - truth["estimate"]) / truth["sd"]
            inside = ((draws >= summary["lower"].to_numpy()) & (draws <= summary["upper"].to_numpy())).mean(
                axis=0
            )
            rows[name] = {
                "gap_mean": gap.mean(),
                "gap_max": gap.max(),
                "inside_mean": inside.mean(),
                "inside_min": inside.min(),
                "pareto_k": summary.attrs.get("pareto_k", np.nan),
                "seconds": self.fits[name].seconds,
                "converged": self.fits[name].converged,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("engine")

    @cached_property
    def errors(self) -> pd.DataFrame:
        tables = pd.concat({name: fit.transmission() for name, fit in self.fits.items()}, names=["engine"])
        return tables.swaplevel().loc[tables.index.unique("quantity")]

    @property
    def posteriors(self) -> dict[str, Posterior]:
        return {name: fit.posterior(self.data) for name, fit in self.fits.items()}

    @property
    def sections(self) -> dict[str, pd.DataFrame]:
        return {"Transmission, with 90% intervals": self.errors, "The weights, against NUTS": self.table}

    def sentences(self) -> Iterator[str]:
        for name, row in self.table.drop("nuts").iterrows():
            verdict = "They agree." if row["inside_min"] >= _ENOUGH else "Some are too narrow, or off centre."
            yield (
                f"The 90% intervals of {name} hold {row['inside_mean']:.0%} of NUTS's draws on average, and "
                f"{row['inside_min']:.0%} for the worst weight. {verdict}"
            )
        if not self.table["converged"].all():
            yield f"These did not converge: {', '.join(self.table.index[~self.table['converged']])}."

    def plot(self, ax: Axes) -> None:
        referee = self.errors.xs("nuts", level="engine").query("upper > 1.0001 * lower")
        for k, name in enumerate(self.fits):
            own = self.errors.xs(name, level="engine").loc[referee.index]
            own = own.sub(referee["estimate"], axis=0).div((referee["upper"] - referee["lower"]) / 2, axis=0)
            y, colour = (
                np.arange(len(own)) + 0.7 * ((k + 0.5) / len(self.fits) - 0.5),
                PALETTE[k % len(PALETTE)],
            )
            ax.hlines(y, own["lower"], own["upper"], color=colour)
            ax.plot(own["estimate"], y, "o", color=colour, markersize=4, label=name)
        ax.set_yticks(range(len(referee)), referee.index, parse_math=False)
        ax.set(ylim=(len(referee) - 0.5, -0.5), xlabel="From NUTS’s estimate, in halves of its interval")
        legend_below(ax, 4)
        set_title(ax, "Transmission, with 90% intervals")
