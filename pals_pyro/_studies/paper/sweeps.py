"""The grid of each experiment. The paper gives at most the ranges."""

from typing import NamedTuple

FULL_RUNS = 30
QUICK_RUNS = 2


class Point(NamedTuple):
    """The arguments of `simulate_paper_task`, but for the seed."""

    p_exposed: float = 0.8
    p_susceptible: float = 0.5
    within: float = 0.5
    across: float = 0.01
    clustering: float = 0.0
    fidelity: float = 0.9
    known: float = 0.0


_PROBABILITIES = (0.5, 0.6, 0.7, 0.8, 0.9)

# Each experiment's points, by the value that it varies.
SWEEPS: dict[str, dict[float, Point]] = {
    "exposure": {p: Point(p_exposed=p) for p in _PROBABILITIES},
    "susceptibility": {p: Point(p_susceptible=p) for p in _PROBABILITIES},
    # The paper makes this task harder by dispersing the spreaders. Here they are fully dispersed already,
    # so the markers are noisier instead.
    "known": {k: Point(fidelity=0.8, known=k) for k in (0.0, 0.1, 0.3, 0.5, 0.7, 1.0)},
    # Both chances of a contact shrink together, so the blocks stay as distinct as in the paper.
    "sparsity": {p: Point(within=p, across=p / 50) for p in (0.05, 0.1, 0.25, 0.5)},
    "dispersion": {c: Point(clustering=c) for c in (0.0, 0.1, 0.3, 1.0)},
    # Two statements in the paper's text concern points that none of its sweeps visits.
    "no_exposure": {0.8: Point(p_exposed=0.5, p_susceptible=0.8)},
    "mirror": {p: Point(p_exposed=p) for p in (0.2, 0.8)},
}
