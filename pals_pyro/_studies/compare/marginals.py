"""How far each engine's posterior is from another's, at common weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._results.posterior import Posterior
from pals_pyro._studies.compare.engines import Timed

# Each source of error is the step from one engine to the next.
SOURCES = {
    "mean field": ("cavi_exact", "exact"),
    "Taylor": ("cavi_taylor", "cavi_exact"),
    "optimisation noise": ("mean_field", "cavi_exact"),
    "amortisation": ("amortised", "cavi_exact"),
}


@dataclass(frozen=True, eq=False)
class Marginals:
    runs: dict[str, Timed]
    prior: Posterior  # before any outcome is seen
    data: ContactData

    @cached_property
    def _untested(self) -> np.ndarray:
        """A test fixes phi in every engine, so counting those contacts would flatter them all."""
        return np.isnan(self.data.observed_spreader[self.data.contacts.indices])

    @cached_property
    def contact_degree(self) -> np.ndarray:
        """For each untested contact, the number of contacts of the person at risk."""
        degree = np.diff(self.data.contacts.indptr)
        return np.repeat(degree, degree)[self._untested]

    def values(self, engine: str, symbol: str) -> np.ndarray:
        """phi of the untested contacts, or pi, from an engine or from "(prior)"."""
        posterior = self.prior if engine == "(prior)" else self.runs[engine].posterior
        if symbol == "phi":
            return posterior.contact_spreader.to_numpy()[self._untested]
        return posterior.exposed.to_numpy()

    def error(self, engine: str, reference: str, symbol: str) -> np.ndarray:
        return np.abs(self.values(engine, symbol) - self.values(reference, symbol))

    def distances(self, engine: str, reference: str, suffix: str = "") -> dict[str, float]:
        result = {}
        for symbol in ("phi", "pi"):
            error = self.error(engine, reference, symbol)
            result[f"{symbol}_mean{suffix}"] = float(error.mean()) if len(error) else 0.0
            result[f"{symbol}_max{suffix}"] = float(error.max(initial=0.0))
        return result

    def shortfall(self, engine: str, reference: str) -> float:
        """In nats."""
        return self.runs[reference].posterior.objective - self.runs[engine].posterior.objective

    def table(self) -> pd.DataFrame:
        rows = {
            name: {
                "elbo": posterior.objective,
                "elbo_error": posterior.objective_error,
                "kl": self.shortfall(name, "exact"),
                **self.distances(name, "exact"),
                **self.distances(name, "cavi_exact", "_vs_cavi"),
                "iterations": len(posterior.history),
                "seconds": seconds,
                "converged": posterior.converged,
            }
            for name, (posterior, seconds) in self.runs.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("engine")

    def sources(self) -> pd.DataFrame:
        rows = {
            source: {"nats": self.shortfall(*pair), **self.distances(*pair)}
            for source, pair in SOURCES.items()
            if pair[0] in self.runs
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("source")
