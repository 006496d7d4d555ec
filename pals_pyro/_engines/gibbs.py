"""The referee for shared states on graphs too large to sum over. It uses none of belief propagation's code.

People who have met nobody in common are independent given the rest, so each such set is drawn at once, in every chain.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.spells import require_room
from pals_pyro._engines.exact.blocks import Rates
from pals_pyro._engines.exact.steps import outcome_likelihoods
from pals_pyro._engines.results import LatentStates
from pals_pyro._errors import require_count
from pals_pyro._progress import progress_bar

_WARMUP = 0.2  # of the sweeps
_AGREED = 0.01  # the mean standard error of a probability, from how the chains differ
_MOST_CELLS = 20_000_000


class Table(NamedTuple):
    """The R outcomes, each with the likelihood r·L1 + (1 − r)·L0, where r depends on the dose from spreaders."""

    doses: sparse.csr_array  # (R, hosts)
    exposure: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from doses (rows, chains) and their rows to r
    l0: np.ndarray  # (R, 1)
    l1: np.ndarray
    person: np.ndarray  # (R,)

    def likelihood(self, dose: np.ndarray, rows: np.ndarray) -> np.ndarray:
        r = self.exposure(dose, rows)
        return r * self.l1[rows] + (1 - r) * self.l0[rows]


class Colour(NamedTuple):
    """Some hosts, no two of whom share an outcome, and their L links to outcomes."""

    hosts: np.ndarray
    place: np.ndarray  # (L,), in `hosts`
    rows: np.ndarray  # (L,)
    dose: np.ndarray  # (L, 1)
    by_host: sparse.csr_array  # sums over each host's links


def infer(
    design: Design,
    vector: np.ndarray,
    *,
    seed: int,
    progress: bool | None,
    sweeps: int = 500,
    chains: int = 8,
) -> LatentStates:
    """Each chain starts from the prior. The answer is the mean of each state's chance given all the others."""
    sweeps, chains = require_count("sweeps", sweeps, 2), require_count("chains", chains, 2)
    began, rng, merged = time.perf_counter(), np.random.default_rng(seed), design.merged
    prior = (merged.spreader_logit(design.packing.split(vector)) + merged.tests.shift)[:, None]
    table = _one_period(merged, vector) if design.periods is None else _over_time(design, vector)
    colours, every = _colours(table, design.known), np.arange(len(table.person))
    by_person = sparse.csr_array((np.ones(len(every)), (table.person, every)), (design.n_people, len(every)))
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
    rest: dict[str, Any] = {
        "converged": bool(error < _AGREED),
        "history": np.column_stack([seconds, np.full(sweeps, np.nan)]),
    }
    mean, pi = spreader.mean(axis=1) / kept, 1 - spared / kept
    if design.periods is None:
        return LatentStates.of(design, mean, pi, np.nan, **rest)
    assert design.hosts is not None
    phi = np.zeros((len(design.network.row), 2, 2))  # as hidden spreaders alone
    phi[:, 0, 0], phi[:, 0, 1] = mean[design.hosts.of_row[design.network.row]], 1
    return LatentStates(phi, pi, np.nan, spreader=mean, **rest)


def _colours(table: Table, known: np.ndarray) -> list[Colour]:
    """Every host is in one. Those who touch no known outcome are in the first."""
    links = sparse.coo_array(table.doses)
    observed = known[table.person[links.row]]
    row, host, dose = links.row[observed], links.col[observed], links.data[observed]
    met = Network(
        sparse.csr_array((np.ones(len(row)), (table.person[row], host)), (len(known), links.shape[1]))
    )
    of_host, colours = np.zeros(links.shape[1], int), []
    for k, contacts in enumerate(met.colours):
        of_host[met.row[contacts]] = k
    for k in np.unique(of_host):
        hosts, chosen = np.flatnonzero(of_host == k), np.flatnonzero(of_host[host] == k)
        place, size = np.searchsorted(hosts, host[chosen]), len(chosen)
        by_host = sparse.csr_array((np.ones(size), (place, np.arange(size))), (len(hosts), size))
        colours.append(Colour(hosts, place, row[chosen], dose[chosen, None], by_host))
    return colours


def _one_period(design: Design, vector: np.ndarray) -> Table:
    weights, network = design.packing.split(vector), design.network
    l0, l1 = outcome_likelihoods(design, weights)

    def exposure(dose: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return design.rule.given(dose, network.total_dose[rows, None], weights.rule)

    return Table(
        network.weighted(network.doses), exposure, l0[:, None], l1[:, None], np.arange(design.n_people)
    )


def _over_time(design: Design, vector: np.ndarray) -> Table:
    """It writes out the whole table of contacts × periods."""
    assert design.hosts is not None
    cells = sum((each.stop - each.row)[each.lag == 0].sum() for each in design.spells)
    require_room(cells, "periods of contact for the Gibbs sampler", _MOST_CELLS)
    rates, doses = Rates(design, vector), []
    rates.chance[:, 0] = 0.0
    for block in (blocks := list(rates)):
        spells = block.spells
        spell, row = expand(spells.row, np.where(spells.lag == 0, spells.stop, 0))
        host = design.hosts.of_row[block.source[spells.contact[spell]]]
        term = rates.rule.term(np.ones(len(block.dose)), block.dose, rates.weights.rule)[0]
        doses.append(sparse.csr_array((term[spell], (row, host)), (len(block.total), design.hosts.size)))
    from_cases, l0, l1 = (
        np.concatenate(each)[:, None]
        for each in zip(*((b.total, *b.likelihoods) for b in blocks), strict=True)
    )
    counts = (
        np.concatenate([each.n_contacts for each in design.spells]) if rates.rule.counts_contacts else None
    )

    def exposure(dose: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return rates.rule.from_sum(from_cases[rows] + dose, None if counts is None else counts[rows, None])[0]

    return Table(sparse.vstack(doses, "csr"), exposure, l0, l1, design.rows.person)
