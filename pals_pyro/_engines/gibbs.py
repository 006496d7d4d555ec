"""The referee for shared states on graphs too large to sum over. It uses none of belief propagation's code.

People who have met nobody in common are independent given the rest, so each such set is drawn at once, in every chain.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from pals_pyro._design.network import Network
from pals_pyro._errors import require_count
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.shared import Shared
from pals_pyro._progress import progress_bar

_WARMUP = 0.2  # of the sweeps
_AGREED = 0.01  # the mean standard error of a probability, from how the chains differ


class Colour(NamedTuple):
    """Some hosts, no two of whom share an outcome, and their L edges to outcomes."""

    hosts: np.ndarray
    place: np.ndarray  # (L,), in `hosts`
    rows: np.ndarray  # (L,)
    dose: np.ndarray  # (L, 1)
    by_host: sparse.csr_array  # sums over each host's edges


def infer(
    likelihood: Shared,
    vector: np.ndarray,
    *,
    seed: int,
    progress: bool | None,
    sweeps: int = 500,
    chains: int = 8,
) -> LatentStates:
    """Each chain starts from the prior. The answer is the mean of each state's chance given all the others."""
    sweeps, chains = require_count("sweeps", sweeps, 2), require_count("chains", chains, 2)
    began, rng, design = time.perf_counter(), np.random.default_rng(seed), likelihood.design
    prior, table, person = (
        likelihood.host_logit(vector)[:, None],
        likelihood.outcome_table(vector),
        design.rows.person,
    )
    colours, every = _colours(table.doses, person, design.known), np.arange(len(person))
    by_person = sparse.csr_array((np.ones(len(every)), (person, every)), (design.n_people, len(every)))
    chance, kept = expit(prior).repeat(chains, axis=1), sweeps - int(_WARMUP * sweeps)
    z = 1.0 * (rng.random(chance.shape) < chance)
    spreader = np.zeros(chance.shape)
    spared = np.zeros(design.n_people)
    seconds = np.zeros(sweeps)
    with progress_bar("Gibbs", sweeps, progress) as advance:
        for sweep in range(sweeps):
            dose = table.doses @ z
            now = table.likelihood(dose, every)
            if sweep >= sweeps - kept:
                unexposed = (1 - table.exposure(dose, every)) * table.l0 / now
                spared += np.exp(by_person @ np.log(np.clip(unexposed, 1e-300, 1))).mean(axis=1)
            for hosts, place, rows, own, by_host in colours:
                way, (old_dose, old) = 1 - 2 * z[hosts], (dose[rows], now[rows])
                new_dose = np.maximum(old_dose + own * way[place], 0)  # were the state to flip
                new = table.likelihood(new_dose, rows)
                chance[hosts] = expit(prior[hosts] + way * (by_host @ np.log(new / old)))
                z[hosts] = rng.random(way.shape) < chance[hosts]
                flipped = (way != 1 - 2 * z[hosts])[place]
                dose[rows], now[rows] = np.where(flipped, new_dose, old_dose), np.where(flipped, new, old)
            spreader += chance * (sweep >= sweeps - kept)
            seconds[sweep] = time.perf_counter() - began
            advance()
    error = (spreader / kept).std(axis=1, ddof=1).sum() / np.sqrt(chains) / max(len(spreader), 1)
    mean, history = spreader.mean(axis=1) / kept, np.column_stack([seconds, np.full(sweeps, np.nan)])
    return LatentStates.of(
        design, mean, 1 - spared / kept, np.nan, converged=bool(error < _AGREED), history=history
    )


def _colours(doses: sparse.csr_array, person: np.ndarray, known: np.ndarray) -> list[Colour]:
    """Every host is in one. Those who touch no known outcome are in the first."""
    edges = sparse.coo_array(doses)
    observed = known[person[edges.row]]
    row, host, dose = edges.row[observed], edges.col[observed], edges.data[observed]
    met = Network(sparse.csr_array((np.ones(len(row)), (person[row], host)), (len(known), edges.shape[1])))
    of_host, colours = np.zeros(edges.shape[1], int), []
    for k, contacts in enumerate(met.colours):
        of_host[met.row[contacts]] = k
    for k in np.unique(of_host):
        hosts, chosen = np.flatnonzero(of_host == k), np.flatnonzero(of_host[host] == k)
        place, size = np.searchsorted(hosts, host[chosen]), len(chosen)
        by_host = sparse.csr_array((np.ones(size), (place, np.arange(size))), (len(hosts), size))
        colours.append(Colour(hosts, place, row[chosen], dose[chosen, None], by_host))
    return colours
