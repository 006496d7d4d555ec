"""With onsets and shared states, each period's risk from the onsets before it alone."""

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._engines.pooling.over_time import Part
from pals_pyro._engines.pooling.propagation import host_logit, message_of


def predict(design: Design, vector: np.ndarray) -> np.ndarray:
    """P(y = 1) in each row. The periods are taken in order, and each one's outcomes then update the beliefs."""
    parts = Part(design).links(vector)
    blocks = [each.block for each in parts]
    rule, parameters = blocks[0].rates.rule, blocks[0].rates.weights.rule
    by_row = [(e.block.spells.period, e.block.total, *e.block.risks, e.l0, e.gain) for e in parts]
    period, total, unexposed, exposed, l0, gain = map(np.concatenate, zip(*by_row, strict=True))
    n_contacts = np.concatenate([each.spells.n_contacts for each in blocks]) if rule.counts_contacts else None
    offsets = np.cumsum([0, *(len(each.total) for each in blocks[:-1])])
    row = np.concatenate([each.spells.hidden.row + k for each, k in zip(blocks, offsets, strict=True)])
    host, count, dose = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("host", "count", "dose")
    )

    belief, risk = host_logit(design, vector) + design.merged.tests.shift, np.empty(len(period))
    first, order = period[row], np.argsort(period, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(period[order])) + 1) if len(order) else ():
        since = period[rows[0]] - first
        now = np.flatnonzero((since >= 0) & (since < count))
        p, place = expit(belief[host[now]]), np.searchsorted(rows, row[now] + since[now])
        term, by_p, _ = rule.term(p, dose[now], parameters)
        counts = None if n_contacts is None else n_contacts[rows]
        r, by_total = rule.from_sum(total[rows] + np.bincount(place, term, len(rows)), counts)
        risk[rows] = unexposed[rows] + r * (exposed[rows] - unexposed[rows])
        slope = gain[rows] * by_total / np.maximum(l0[rows] + r * gain[rows], 1e-300)
        np.add.at(belief, host[now], message_of(p, by_p * slope[place]))
    return risk
