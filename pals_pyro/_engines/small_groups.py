"""Exact pooled states in small closed groups, such as households. Their short loops mislead belief propagation."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, softmax

from pals_pyro._design.design import Design
from pals_pyro._engines.exact.likelihood import outcome_likelihoods

_LARGEST_GROUP = 12  # untested people, whose 2ⁿ states are summed
_MOST_CELLS = 4_000_000  # states times contacts, over all groups; the smallest groups come first


def sum_small_groups(design: Design, vector: np.ndarray, source: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """P(z = 1 | outcomes) for each owner in such a group, and NaN for the rest.

    `source`, shape (E,), is each contact's owner, and `prior` each owner's log odds.
    """
    network, n_people, is_free = design.network, design.n_people, np.isfinite(prior)
    ties = design.known[network.person] & is_free[source]
    size = n_people + len(prior)
    graph = sparse.csr_array(
        (np.ones(ties.sum()), (network.person[ties], n_people + source[ties])), (size, size)
    )
    count, label = connected_components(graph, directed=False)
    of_person, of_owner = label[:n_people], label[n_people:]
    has_loop = np.bincount(of_person[network.person[ties]], minlength=count) >= np.bincount(label)
    members = np.bincount(of_owner[is_free], minlength=count) * has_loop

    result, cells = np.full(len(prior), np.nan), 0
    for n in np.unique(members[(members > 0) & (members <= _LARGEST_GROUP)]):
        people, owners = np.flatnonzero(members[of_person] == n), np.flatnonzero(members[of_owner] == n)
        if (cells := cells + 2**n * network.degree[people].sum()) > _MOST_CELLS:
            break
        table = owners[np.argsort(of_owner[owners], kind="stable")].reshape(-1, n)  # a row for each group
        group = np.searchsorted(of_owner[table[:, 0]], of_person[people])
        result[table] = _sum_states(design, vector, source, prior, people, group, table)
    return result


def _sum_states(
    design: Design,
    vector: np.ndarray,
    source: np.ndarray,
    prior: np.ndarray,
    people: np.ndarray,
    group: np.ndarray,
    owners: np.ndarray,
) -> np.ndarray:
    """The posterior of `owners`, shape (groups, n). `group` is the row of it that each of `people` meets."""
    weights, n = design.layout.split(vector), owners.shape[1]
    states = np.arange(2**n)[:, None] >> np.arange(n) & 1
    slot = np.zeros(len(prior), dtype=int)
    slot[owners] = np.arange(n)
    met = source[design.network.contacts_of(people)]
    z = np.where(np.isfinite(prior[met]), states[:, slot[met]], expit(prior[met]))
    copies = design.network.take(np.tile(people, len(states)))
    r = design.rule.exposure(z.ravel(), copies, weights.rule).r.reshape(len(states), -1)
    l0, l1 = (likelihood[people] for likelihood in outcome_likelihoods(design, weights))
    log_joint = prior[owners] @ states.T
    np.add.at(log_joint, group, np.log(r * l1 + (1 - r) * l0).T)
    return softmax(log_joint, axis=1) @ states
