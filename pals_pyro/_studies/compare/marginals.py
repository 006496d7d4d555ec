"""How far each engine's posterior is from another's, at common weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._design.design import Design
from pals_pyro._engines.svi.bound import is_above
from pals_pyro._results.posterior import Posterior
from pals_pyro._studies.compare.engines import Result

# Each source of error is the step from one engine to the next. None stands for the referee.
SOURCES = {
    "belief propagation": ("belief_propagation", None),
    "mean field": ("cavi_exact", None),
    "Taylor": ("cavi_taylor", "cavi_exact"),
    "optimisation noise": ("mean_field", "cavi_exact"),
    "amortisation": ("amortised", "cavi_exact"),
}
ABOVE_EVIDENCE = "ERROR: ELBO above the evidence"


@dataclass(frozen=True, eq=False)
class Marginals:
    runs: dict[str, Result]  # the referee's first
    prior: Posterior  # before any outcome is seen
    design: Design  # from `Design.for_mean_field`

    @property
    def shared(self) -> bool:
        return self.design.shared

    @property
    def referee(self) -> str:
        return next(iter(self.runs))

    @property
    def evidence(self) -> float:
        """The log evidence. A sampler gives none, so with shared states it is the Bethe approximation."""
        return self._objective(self.referee)

    @cached_property
    def above_evidence(self) -> list[str]:
        """The engines whose ELBO passes the evidence by more than noise explains, which no lower bound can."""
        return [
            name
            for name, (posterior, _) in self.runs.items()
            if is_above(self._objective(name), posterior.objective_error, self.evidence)
        ]

    @cached_property
    def _degree(self) -> np.ndarray:
        """For each state, the contacts of the person at risk; or if it is shared, the people whom it can expose."""
        network = self.design.network
        return (
            np.bincount(network.row, minlength=network.matrix.shape[1])
            if self.shared
            else network.degree[network.person]
        )

    @cached_property
    def _open(self) -> np.ndarray:
        """A state that a test settles, or that touches nobody, is alike in every engine, and would flatter them all."""
        return np.isnan(self.design.tests.settled[self.design.state_row]) & (self._degree > 0)

    @property
    def contact_degree(self) -> np.ndarray:
        return self._degree[self._open]

    def values(self, engine: str, symbol: str) -> np.ndarray:
        """phi of the open states, or pi, from an engine or from "(prior)"."""
        posterior = self.prior if engine == "(prior)" else self.runs[engine].posterior
        if symbol == "phi":
            return (posterior.spreader if self.shared else posterior.contact_spreader).to_numpy()[self._open]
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
        if self.shared and engine in (self.referee, "belief_propagation"):
            return np.nan
        return self._objective(reference) - self._objective(engine)

    def _objective(self, engine: str) -> float:
        return self.runs[
            "belief_propagation" if self.shared and engine == self.referee else engine
        ].posterior.objective

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = {
            name: {
                "elbo": posterior.objective,
                "elbo_error": posterior.objective_error,
                "kl": self.shortfall(name, self.referee),
                **self.distances(name, self.referee),
                **self.distances(name, "cavi_exact", "_vs_cavi"),
                "iterations": len(posterior.history),
                "seconds": seconds,
                "converged": posterior.converged,
            }
            for name, (posterior, seconds) in self.runs.items()
        }
        return _with_problems(rows, self.above_evidence).rename_axis("engine")

    @cached_property
    def errors(self) -> pd.DataFrame:
        rows = {
            source: {
                "nats": self.shortfall(engine, other or self.referee),
                **self.distances(engine, other or self.referee),
            }
            for source, (engine, other) in SOURCES.items()
            if engine in self.runs
        }
        wrong = [source for source in rows if not set(SOURCES[source]).isdisjoint(self.above_evidence)]
        return _with_problems(rows, wrong).rename_axis("source")

    @property
    def posteriors(self) -> dict[str, Posterior]:
        return {name: run.posterior for name, run in self.runs.items()}

    @property
    def sections(self) -> dict[str, pd.DataFrame]:
        distances = [name for name in self.table if name.startswith(("phi", "pi"))]
        against = pd.MultiIndex.from_product(
            [[f"against {self.referee}", "against cavi_exact"], distances[:4]]
        )
        errors = self.table[distances].set_axis(against, axis=1)
        return {"At common weights": self.table.drop(columns=distances), "Errors in phi and pi": errors}


def _with_problems(rows: dict[str, dict[str, Any]], wrong: list[str]) -> pd.DataFrame:
    """A table may be read without the verdict, so it marks the rows that rest on an impossible ELBO."""
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.assign(problem=np.where(table.index.isin(wrong), ABOVE_EVIDENCE, "")) if wrong else table
