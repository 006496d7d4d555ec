"""The layout in which people catch it, carry it unseen and clear it, and are tested on dates."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pals_pyro._likelihood.paths import Paths, Sampler, whole

if TYPE_CHECKING:
    from pals_pyro._likelihood.kernels.carriage import Tally, Terms
    from pals_pyro._likelihood.kernels.paths import Arrays


class Carriage(Paths):
    def sampler(self) -> Sampler:
        return _Sampler(self)

    def straightened(self, vector: np.ndarray) -> np.ndarray:
        """Tests fix products with the sensitivity, and the total hazard better than its two parts."""
        weights, found = self.design.packing.split(vector), self._log_found(vector)
        total = np.logaddexp(weights.w0, weights.w_e + self._log_prevalence)
        return np.array([total + found, weights.w_e - weights.w0, weights.u0 + found, *weights.path])

    def bent(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        vector, at = vector.copy(), self.design.packing.at
        total, ratio, entry, *vector[at.rule] = point
        found = self._log_found(vector)
        outside = total - found - np.logaddexp(0, ratio + self._log_prevalence)
        vector[[at.w0, at.w_e, at.u0]] = outside, outside + ratio, entry - found
        return vector

    def _log_found(self, vector: np.ndarray) -> float:
        return np.log(self.design.chances(vector)[1:].max())

    @cached_property
    def _log_prevalence(self) -> float:
        """A rough one will do."""
        return np.log(1.5 * self.design.tests.positive.mean())

    def spreading(self, chains: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.carrying(chains)

    @cached_property
    def arrays(self) -> Arrays:
        pick = self.design.packing.split(np.eye(self.design.packing.size))
        return self._arrays(self.design.trend @ pick.trend.T + pick.w0, 0.0, spreading=False)

    @cached_property
    def terms(self) -> Terms:
        arrays, person, takes = self.arrays, self.design.cells.person, self.design.pools.takes
        takers = arrays.susceptibility_at[np.append(person, person[takes.tocoo().row])].astype(np.int64)
        forces, size = np.append(arrays.outside_at, arrays.transmission_at[takes.indices]), len(arrays.offset)
        terms, term = np.unique(takers * size + forces, return_inverse=True)
        return tuple(map(whole, (*np.split(term, [len(person)]), *np.divmod(terms, size))))

    @cached_property
    def contact_shares(self) -> np.ndarray:
        """Each pool's share of all the contacts."""
        return (pairs := self.design.pools.n_pairs) / max(pairs.sum(), 1)


class _Sampler(Sampler):
    def __init__(self, layout: Carriage) -> None:
        from pals_pyro._likelihood.kernels import carriage

        self._kernels, self._layout, self._arrays = carriage, layout, layout.arrays
        n_cells, n_pools = layout.design.pools.gives.shape
        self.states, self.chains = np.zeros(n_cells, np.uint8), np.zeros((n_cells, 2))
        self._carriers = np.zeros(n_pools, np.int32)
        self._tally: Tally | None = None

    def levels(self, vector: np.ndarray) -> np.ndarray:
        return self.states

    def sweep(self, vector: np.ndarray, rng: np.random.Generator, *, quick: bool = False) -> None:
        self._sweep(vector[None], rng)

    def jump(self, old: np.ndarray, new: np.ndarray, least_gain: float, rng: np.random.Generator) -> bool:
        states, carriers, tally = self.states.copy(), self._carriers.copy(), self._tally
        if not (accepted := self._sweep(np.array([old, new]), rng) > least_gain):
            self.states, self._carriers, self._tally = states, carriers, tally
        return accepted

    def _sweep(self, vectors: np.ndarray, rng: np.random.Generator) -> float:
        """The way back from a jump takes people in the opposite order, so both orders must be as likely."""
        order, self._tally = np.arange(self._layout.design.n_people)[:: rng.choice([1, -1])].copy(), None
        uniforms = rng.random(len(self.states))
        return self._kernels.sweep(
            self._arrays, vectors, order, self.states, self._carriers, self.chains, uniforms
        )

    def log_joint(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        terms = self._layout.terms
        self._tally = self._tally or self._kernels.tally(self._arrays, terms, self.states, self._carriers)
        return self._kernels.log_joint(self._arrays, terms, vector, self.states, self._carriers, self._tally)

    def figures(self, vector: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
        """Risks are means over the periods in which people were present, as if they did not carry."""
        design, z = self._layout.design, self.states
        rates, present = design.rates(vector), design.cells.present
        outside, from_carriers = design.hazards(rates, z)
        caught = present & (z < np.roll(z, -1))
        typical = rates.transmission @ self._layout.contact_shares
        escapes, own = np.exp(-outside[present]), rates.susceptibility[design.cells.person[present]]
        # Weighed by the hazards of all who were at risk, the share has a value even if nobody caught it.
        at_risk = present & (z == 0)
        return {
            "risk_without_a_carrier": 1 - escapes.mean(),
            "risk_added_by_a_carrier": np.mean(escapes * -np.expm1(-own * typical)),
            "carrying_on_entry": rates.entry[design.followed].mean(),
            "acquisitions": caught.sum(),
            "share_from_carriers": from_carriers[at_risk].sum()
            / max((outside + from_carriers)[at_risk].sum(), 1e-300),
        }
