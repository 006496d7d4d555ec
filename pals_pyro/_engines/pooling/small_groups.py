"""Exact sums over small closed groups, such as households. Their short loops mislead belief propagation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

from pals_pyro._design.network import Network
from pals_pyro._engines.pooling.factors import Factors

_LARGEST_GROUP = 12  # untested people, whose 2ⁿ states are summed
_BATCH_CELLS = 1_000_000  # states times contacts in memory at once


class Groups(NamedTuple):
    """A batch of groups with n untested owners each."""

    owners: np.ndarray  # (groups, n)
    people: np.ndarray  # those who meet them, group by group
    group: np.ndarray  # the row of `owners` that each of `people` meets


class Sums(NamedTuple):
    spreader: np.ndarray  # of `Groups.owners`
    contacts: np.ndarray  # the positions of the contacts that were asked about
    attributable: np.ndarray  # of those


def small_groups(
    network: Network, is_free: np.ndarray, ties: np.ndarray, containing: np.ndarray | None = None
) -> Iterator[Groups]:
    """The small groups with a loop, into which the people in the mask `ties` join the owners in `is_free`.

    Given the mask `containing`, only the groups with one of those people.
    """
    n_people, size = len(ties), len(ties) + len(is_free)
    tied = ties[network.person] & is_free[network.row]
    graph = sparse.csr_array(
        (np.ones(tied.sum()), (network.person[tied], n_people + network.row[tied])), (size, size)
    )
    count, label = connected_components(graph, directed=False)
    of_person, of_owner = label[:n_people], label[n_people:]
    wanted = np.bincount(of_person[network.person[tied]], minlength=count) >= np.bincount(label)
    if containing is not None:
        wanted &= np.bincount(of_person[containing], minlength=count) > 0
    members = np.bincount(of_owner[is_free], minlength=count) * wanted

    for n in np.unique(members[(members > 0) & (members <= _LARGEST_GROUP)]):
        owners = _by_group(of_owner, members == n).reshape(-1, n)
        people = _by_group(of_person, members == n)
        group = np.searchsorted(of_owner[owners[:, 0]], of_person[people])
        batch = np.bincount(group, network.degree[people]).cumsum() * 2**n // _BATCH_CELLS
        cuts = np.flatnonzero(np.diff(batch[group])) + 1
        for some, rows in zip(np.split(people, cuts), np.split(group, cuts), strict=True):
            yield Groups(owners[rows[0] : rows[-1] + 1], some, rows - rows[0])


def _by_group(label: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    positions = np.flatnonzero(chosen[label])
    return positions[np.argsort(label[positions], kind="stable")]


def sum_states(factors: Factors, groups: Groups, asked: np.ndarray) -> Sums:
    """The posterior of these groups' owners, and `Pooled.attributable` for the people in the mask `asked`."""
    owners, people, group = groups
    local, n = factors.take(people), owners.shape[1]
    network, prior = local.network, factors.prior
    # Row k of `z` is the k-th owner's state in each of the 2ⁿ states. Two more rows stand for the tested.
    z = np.vstack([np.arange(2**n) >> np.arange(n)[:, None] & 1, np.zeros(2**n), np.ones(2**n)])
    is_slot = owners[group[network.person]] == network.row[:, None]
    slot = np.where(is_slot.any(axis=1), is_slot.argmax(axis=1), n + (prior[network.row] > 0))

    spreading = sparse.csr_array((network.doses, (network.person, slot)), (len(people), n + 2)) @ z
    total = network.total_dose[:, None]
    r = local.rule.given(spreading, total, local.parameters)
    likelihood = r * local.l1[:, None] + (1 - r) * local.l0[:, None]
    first = np.searchsorted(group, np.arange(len(owners)))
    posterior = softmax(prior[owners] @ z[:n] + np.add.reduceat(np.log(likelihood), first), axis=1)

    wanted = asked[people][network.person]
    who, dose = network.person[wanted], network.doses[wanted, None]
    r_without = local.rule.given(spreading[who] - dose * z[slot[wanted]], total[who], local.parameters)
    weight = posterior[group] * local.excess[:, None] / np.where(local.is_case[:, None], likelihood, 1.0)
    attributable = np.einsum("cs,cs->c", weight[who], r[who] - r_without)
    return Sums(posterior @ z[:n].T, factors.network.contacts_of(people)[wanted], attributable)
