"""The layout in which people catch it, carry it unseen and clear it, and are tested on dates."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pals_pyro._likelihood.paths import Paths, Sampler

if TYPE_CHECKING:
    from pals_pyro._likelihood.kernels.carriage import Arrays, Tally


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

    @cached_property
    def arrays(self) -> Arrays:
        """The design, as the compiled steps read it."""
        from pals_pyro._likelihood.kernels.carriage import Arrays  # Numba is slow to import

        design = self.design
        (gives, takes, sort, of_contacts, log_dose), person = design.pools, design.cells.person
        (own, own_row), (entry, entry_row) = (
            np.unique(each.dense, axis=0, return_inverse=True)
            for each in (design.features, design.spreader_features)
        )
        # Each part of the weights, as the matrix that picks it out of the vector.
        pick = design.packing.split(np.eye(design.packing.size))
        chances = np.zeros((len(design.given), design.packing.size))
        chances[np.isnan(design.given)] = pick.path.T
        rows = [
            design.trend @ pick.trend.T + pick.w0,
            own @ pick.w.T,
            of_contacts @ pick.v.T + pick.w_e,
            entry @ pick.u.T + pick.u0,
            chances,
        ]
        _, own_at, pool_at, entry_at, stays_at, size = np.cumsum([0, *map(len, rows)]).tolist()
        predictors, offset = sparse.vstack(list(map(sparse.csr_array, rows)), "csr"), np.zeros(size)
        offset[pool_at:entry_at] = log_dose
        offset[stays_at:] = np.where(np.isnan(design.given), 0, design.given)

        own_at, transmission_at = own_at + own_row.ravel(), pool_at + sort
        outside_at = design.cells.period * design.cells.present
        takers = own_at[np.append(person, person[takes.tocoo().row])]
        terms, term = np.unique(
            takers * size + np.append(outside_at, transmission_at[takes.indices]), return_inverse=True
        )
        return Arrays(
            (_whole(predictors.indptr), _whole(predictors.indices), predictors.data),
            offset,
            entry_at,
            _whole(design.starts),
            _whole(own_at),
            _whole(entry_at + entry_row),
            _whole(outside_at),
            _whole(transmission_at),
            stays_at,
            design.cells.present,
            design.gap,
            tuple(map(_whole, (gives.indptr, gives.indices, gives.data))),
            tuple(map(_whole, (takes.indptr, takes.indices))),
            _whole(np.append(0, takes.sum(axis=0).cumsum())),
            tuple(map(_whole, design.results)),
            _whole(np.searchsorted(design.results.cell, design.starts)),
            design.false_positive,
            tuple(map(_whole, (*np.split(term, [len(person)]), *np.divmod(terms, size)))),
        )

    @cached_property
    def contact_shares(self) -> np.ndarray:
        """Each pool's share of all the contacts."""
        return (pairs := self.design.pools.n_pairs) / max(pairs.sum(), 1)


def _whole(values: np.ndarray) -> np.ndarray:
    """Of one type, so that the steps compile once; and unsigned, which spares each look-up a test."""
    return np.ascontiguousarray(values, np.uint32).ravel()


class _Sampler(Sampler):
    def __init__(self, layout: Carriage) -> None:
        from pals_pyro._likelihood.kernels import carriage

        self._kernels, self._layout, self._arrays = carriage, layout, layout.arrays
        n_cells, n_pools = layout.design.pools.gives.shape
        self.states, self.chains = np.zeros(n_cells, np.uint8), np.zeros((n_cells, 2))
        self._carriers = np.zeros(n_pools, np.int32)
        self._tally: Tally | None = None

    def sweep(self, vector: np.ndarray, rng: np.random.Generator) -> None:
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
        self._tally = self._tally or self._kernels.tally(self._arrays, self.states, self._carriers)
        return self._kernels.log_joint(self._arrays, vector, self.states, self._carriers, self._tally)

    def figures(self, vector: np.ndarray) -> dict[str, float]:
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
