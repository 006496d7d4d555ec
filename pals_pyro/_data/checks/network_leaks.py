"""Find contacts that give away the outcome, such as those traced from cases."""

from math import log

import numpy as np
from scipy import sparse

from pals_pyro._data.checks.leaks import FALSE_ALARM, SLIPS, hypergeometric
from pals_pyro._errors import warn

_SAMPLE = 2000  # contacts
# A share: of non-cases among those with a contact, or of the contacts between non-cases that chance would give.
_FEW = 0.05

NETWORK_ADVICE = (
    "The fit will look far better than it is, and its spreaders mean nothing. Use contacts that were recorded alike "
    "for everyone, whoever fell ill. If they were traced from index cases, mark those with --auxiliary "
    "(in Python, auxiliary=)."
)


def warn_of_network_leak(
    contacts: sparse.csr_array, host: np.ndarray | None, outcome: np.ndarray, onset: np.ndarray | None = None
) -> str | None:
    """Warn if who has contacts, or with whom, gives away the outcome. Return the finding.

    `host` holds the person of each spreader row, if they have one. `outcome` is NaN where not modelled.
    """
    known = ~np.isnan(outcome)
    if not (outcome == 1).any() or not contacts.nnz:
        return None
    case, linked, how = outcome[known] == 1, np.diff(contacts.indptr)[known] > 0, None
    only_cases = (linked & ~case).sum() <= _FEW * min(linked.sum(), (~case).sum())
    if only_cases and hypergeometric(linked, case) < log(FALSE_ALARM):
        how = f"{linked[case].mean():.0%} of cases have a contact, and {linked[~case].mean():.0%} of the rest"
    elif host is not None:
        how = _traced(contacts, host, outcome)
        if how is None and onset is not None:
            how = _infectors(contacts, host, onset)
    if how is None:
        return None
    finding = (
        f"The contacts give away the outcome: {how}. That happens when they are made from an infector column, "
        "or traced from cases."
    )
    warn(f"{finding} {NETWORK_ADVICE}")
    return finding


def _between(people: np.ndarray, contacts: sparse.csr_array, host: np.ndarray) -> np.ndarray:
    """Which contacts join two of these `people`. It is far quicker than looking up their `_ends`."""
    return np.repeat(people, np.diff(contacts.indptr)) & people[host].take(contacts.indices)


def _ends(contacts: sparse.csr_array, host: np.ndarray) -> np.ndarray:
    """The two people of each contact, shape (2, E)."""
    return np.array(
        [np.repeat(np.arange(contacts.shape[0]), np.diff(contacts.indptr)), host[contacts.indices]]
    )


def _traced(contacts: sparse.csr_array, host: np.ndarray, outcome: np.ndarray) -> str | None:
    """Whether next to no contact joins two non-cases. Contagion alone would give more of those than chance does."""
    judged = _between(~np.isnan(outcome), contacts, host)
    by_chance, well = (1 - np.nanmean(outcome)) ** 2, _between(outcome == 0, contacts, host)[judged]
    if not len(well) or well.mean() >= _FEW * by_chance:
        return None
    # Contacts are not independent: one hub who happens to be a case proves nothing. So shuffle the outcomes.
    ends, rng = _ends(contacts, host)[:, judged][:, :: 1 + len(well) // _SAMPLE], np.random.default_rng(0)
    people, at = np.unique(ends.ravel(), return_inverse=True)
    known, seen = outcome[~np.isnan(outcome)], (outcome[ends] == 0).all(axis=0).sum()
    for _ in range(round(1 / FALSE_ALARM)):
        shuffled = rng.choice(known, len(people), replace=False)
        if (shuffled[at.reshape(2, -1)] == 0).all(axis=0).sum() <= seen:
            return None
    return f"{1 - well.mean():.0%} of them involve a case, where chance would give {1 - by_chance:.0%}"


def _infectors(contacts: sparse.csr_array, host: np.ndarray, onset: np.ndarray) -> str | None:
    """Whether, in a network of cases alone, next to nobody has more than one contact who fell ill before them."""
    if _between(np.isfinite(onset), contacts, host).mean() < 1 - SLIPS:
        return None
    ends = _ends(contacts, host)
    person, other = np.unique(np.hstack([ends, ends[::-1]]), axis=1)
    degree, earlier = np.bincount(person), np.bincount(person, onset[other] < onset[person])
    # In a random order, someone with d contacts comes first or second among them with a chance of 2 / (d + 1).
    chance = np.log(2 / (degree[(degree > 1) & (earlier <= 1)] + 1)).sum()
    if (earlier > 1).mean() > SLIPS or chance > log(FALSE_ALARM):
        return None
    return "only cases have any, and each has just one who fell ill before them"
