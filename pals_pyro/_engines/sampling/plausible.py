"""A few dozen draws of the weights, for the answers about people to average over.

Where exposure is weak, the data fix little more than the product of how many spread, how readily, and to what
effect. The mode can then lie at either end of that curved ridge, and Laplace draws fall off it. So a short
Hamiltonian chain follows it, from the mode.
"""

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.pooling import pool
from pals_pyro._engines.sampling.target import Target
from pals_pyro._progress import progress_bar

_ITERATIONS = (8, 100)  # the fewest and most. On large data, which need few, the work below sets the number.
_WORK = 5_000_000  # iterations × the solver's work
_LEAPS, _FIRST_STEP, _LONGEST_STEP, _ACCEPT = 6, 0.25, 0.5, 0.7
_WARMUP = 0.2


def plausible_weights(design: Design, prior: Prior, mode: np.ndarray, seed: int) -> np.ndarray:
    """Shape (draws, size): every second iteration after the warm-up. With too many weights, the mode alone."""
    if design.packing.size > laplace.MOST_WEIGHTS:
        return mode[None]
    iterations = int(np.clip(_WORK // (pool(design).work + 1), *_ITERATIONS))
    target, rng = Target.straight(design, prior, mode), np.random.default_rng(seed)
    point, step, draws = np.zeros(len(mode)), _FIRST_STEP, []
    energy, force = target.potential(point)
    with progress_bar("drawing weights", iterations) as advance, np.errstate(all="ignore"):
        for k in range(iterations):
            momentum, length = rng.standard_normal(len(point)), step * rng.uniform(0.5, 1.5)
            new, new_force, moving = point, force, momentum
            for _ in range(_LEAPS):
                moving = moving - length * new_force / 2
                new = new + length * moving
                new_energy, new_force = target.potential(new)
                moving = moving - length * new_force / 2
                if not (gain := energy - new_energy + (momentum @ momentum - moving @ moving) / 2) > -50:
                    gain = -np.inf
                    break
            if rng.random() < (chance := np.exp(min(gain, 0.0))):
                point, energy, force = new, new_energy, new_force
            step = min(step * np.exp((chance - _ACCEPT) / np.sqrt(k + 1)), _LONGEST_STEP)
            draws.append(target.vector(point))
            advance()
    return np.array(draws[int(_WARMUP * iterations) + 1 :: 2])
