"""The latent states and the risk of each person, summed over their periods."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._engines.exact.blocks import Rates
from pals_pyro._engines.exact.steps import spreader_prior
from pals_pyro._engines.pooling.over_time import staying_well
from pals_pyro._engines.pooling.propagation import host_logit
from pals_pyro._results.labelled import LabelledDesign


def risk_over_follow_up(design: Design, vectors: np.ndarray) -> Iterator[np.ndarray]:
    """For each vector: everyone's chance of an onset between entry and exit, given when the others fell ill."""
    assert design.periods is not None
    whole = replace(design.without_outcomes(), periods=replace(design.periods, last=design.periods.exit))
    if design.hosts is not None:
        solve = staying_well(whole)
        for vector in vectors:
            blocks = solve(vector, host_logit(design, vector) + design.merged.tests.shift)
            yield 0.0 - np.expm1(np.concatenate([alone.log_likelihood for _, alone in blocks]))
        return
    for vector in vectors:
        with np.errstate(divide="ignore"):
            spared = [block.spells.by_person(np.log1p(-block.risk())) for block in Rates(whole, vector)]
        yield 0.0 - np.expm1(np.concatenate(spared))


def contact_spreader(labelled: LabelledDesign, phi: np.ndarray) -> np.ndarray:
    """For each pair, the mean chance of spreading over the periods in which they count; NaN if there are none."""
    network = labelled.design.network
    pair = np.unique(network.person * network.matrix.shape[1] + network.row, return_inverse=True)[1]
    spreading, periods = (np.bincount(pair, each) for each in phi.sum(axis=1).T)
    return np.divide(spreading, periods, out=np.full(len(periods), np.nan), where=periods > 0)


def hidden_spreader(labelled: LabelledDesign, phi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each person, the same over their contacts before any onset; from their features if there are none."""
    design, host, size = labelled.design, labelled.host, len(labelled.host_ids)
    spreading, periods = (np.bincount(host[design.network.row], each, size) for each in phi[:, 0].T)
    prior = np.mean(
        [spreader_prior(design, design.spreader_logit(design.packing.split(v))) for v in vectors], axis=0
    )
    with np.errstate(invalid="ignore"):
        return np.where(
            periods > 0,
            spreading / periods,
            np.bincount(host, prior, size) / np.bincount(host, minlength=size),
        )
