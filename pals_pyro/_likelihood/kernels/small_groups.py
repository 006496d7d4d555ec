"""Exact sums over small closed groups, such as households. Their short loops mislead belief propagation."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import log_expit

from pals_pyro import _budgets as budgets
from pals_pyro._design.network import Network
from pals_pyro._likelihood.kernels.factors import OutcomeFactors


class Groups(NamedTuple):
    """A batch of groups with n unsettled hosts each."""

    hosts: np.ndarray  # (groups, n)
    people: np.ndarray  # those who meet them, group by group
    group: np.ndarray  # the row of `hosts` that each of `people` meets

    @property
    def states(self) -> np.ndarray:
        """Row k is the k-th host's state in each of the 2ⁿ states."""
        n = self.hosts.shape[1]
        return 1.0 * (np.arange(2**n) >> np.arange(n)[:, None] & 1)

    def slots(self, person: np.ndarray, host: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`states` with two more rows, for those settled at 0 and at 1; and the row of each edge's host."""
        n = self.hosts.shape[1]
        is_slot = self.hosts[self.group[person]] == host[:, None]
        slot = np.where(is_slot.any(axis=1), is_slot.argmax(axis=1), n + (prior[host] > 0))
        return np.vstack([self.states, np.zeros(2**n), np.ones(2**n)]), slot

    def cells(self, cost: np.ndarray) -> int:
        """The total `cost` of its people, in every state."""
        return int(cost[self.people].sum()) * 2 ** self.hosts.shape[1]

    def weigh(
        self, prior: np.ndarray, log_likelihood: np.ndarray, group: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Each group's posterior, and the log evidence of all. `log_likelihood` is (rows, states), `group` (rows,)."""
        own, size = prior[self.hosts], len(group)
        by_group = sparse.csc_array((np.ones(size), group, np.arange(size + 1)), (len(own), size))
        joint = own @ self.states + by_group @ log_likelihood
        highest = joint.max(axis=1, keepdims=True)
        total = (chances := np.exp(joint - highest)).sum(axis=1, keepdims=True)
        return chances / total, float((highest + np.log(total)).sum() + log_expit(-own).sum())


def small_groups(
    network: Network,
    is_free: np.ndarray,
    ties: np.ndarray,
    containing: np.ndarray | None = None,
    *,
    cost: np.ndarray | None = None,
    least_loops: Callable[[np.ndarray], Any] = lambda n: 1,
) -> Iterator[Groups]:
    """The small groups into which the people in the mask `ties` join the hosts in `is_free`, smallest first.

    Given the mask `containing`, only the groups with one of those people. A group of n hosts needs `least_loops(n)`
    independent loops. A batch is limited by its people's `cost` in each state, by default their number of contacts.
    """
    n_people, size = len(ties), len(ties) + len(is_free)
    tied = ties[network.person] & is_free[network.row]
    graph = sparse.csr_array(
        (np.ones(tied.sum()), (network.person[tied], n_people + network.row[tied])), (size, size)
    )
    count, label = connected_components(graph, directed=False)
    of_person, of_host = label[:n_people], label[n_people:]
    edges = np.bincount(of_person[network.person[tied]], minlength=count)
    members = np.bincount(of_host[is_free], minlength=count)
    wanted = (edges > 0) & (edges - np.bincount(label) + 1 >= least_loops(members))
    if containing is not None:
        wanted &= np.bincount(of_person[containing], minlength=count) > 0
    members *= wanted

    for n in np.unique(members[(members > 0) & (members <= budgets.LARGEST_GROUP)]):
        hosts = _by_group(of_host, members == n).reshape(-1, n)
        people = _by_group(of_person, members == n)
        group = np.searchsorted(of_host[hosts[:, 0]], of_person[people])
        batch = (
            np.bincount(group, (network.degree if cost is None else cost)[people]).cumsum()
            * 2**n
            // budgets.GROUP_CELLS
        )
        cuts = np.flatnonzero(np.diff(batch[group])) + 1
        for some, rows in zip(np.split(people, cuts), np.split(group, cuts), strict=True):
            yield Groups(hosts[rows[0] : rows[-1] + 1], some, rows - rows[0])


def _by_group(label: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    positions = np.flatnonzero(chosen[label])
    return positions[np.argsort(label[positions], kind="stable")]


class Summed:
    """The exact posterior of a batch of groups in one period. `factors` are those of its people."""

    def __init__(self, factors: OutcomeFactors, groups: Groups, prior: np.ndarray) -> None:
        self._factors, network, n = factors, factors.network, groups.hosts.shape[1]
        self._z, self._slot = groups.slots(network.person, network.row, prior)
        doses = np.bincount(
            network.person * (n + 2) + self._slot, network.doses, len(groups.people) * (n + 2)
        )

        # Each of these has shape (people, states).
        self._spreading = doses.reshape(-1, n + 2) @ self._z
        self._r = factors.rule.given(self._spreading, network.total_dose[:, None], factors.parameters)
        self._likelihood = self._r * factors.l1[:, None] + (1 - self._r) * factors.l0[:, None]
        posterior, self.log_evidence = groups.weigh(prior, np.log(self._likelihood), groups.group)
        # Each person's cavity, but for a factor.
        self._without_own = posterior[groups.group] / self._likelihood

        self.spreader = np.minimum(posterior @ groups.states.T, 1)  # of `Groups.hosts`
        self.exposed = np.einsum("is,is->i", self._without_own, self._r) * factors.l1
        self.log_held_out = -np.log(self._without_own.sum(axis=1))

    def by_rule(self) -> np.ndarray:
        """The gradient of `log_evidence` by the rule's parameters."""
        factors = self._factors
        slopes = factors.rule.given_slopes(self._spreading, self._r, factors.parameters)
        return np.array(
            [np.einsum("is,is->i", self._without_own, each) @ (factors.l1 - factors.l0) for each in slopes]
        )

    def blame(self) -> np.ndarray:
        """See `SharedOnePeriod.infer`."""
        factors, network, who = self._factors, self._factors.network, self._factors.network.person
        without = self._spreading[who] - network.doses[:, None] * self._z[self._slot]
        r_without = factors.rule.given(without, network.total_dose[who, None], factors.parameters)
        weight = self._without_own * np.where(factors.is_case[:, None], 1.0, self._likelihood)
        return factors.excess[who] * np.einsum("cs,cs->c", weight[who], self._r[who] - r_without)
