"""The paper's variational EM, as pure steps from one `State` to the next. `PALS.to_cavi` makes the first.

`method="cavi"` runs these same functions. They are NumPy, and share no numerical code with the Pyro model and
guides, so the agreement of the two is a real check of both.

For carriage and silent infections the state is a `PathState`, and its steps are `update_paths` and `elbo`.
"""

from pals_pyro.cavi._elbo import elbo
from pals_pyro.cavi._m_step import m_step
from pals_pyro.cavi._paths import PathState, update_paths
from pals_pyro.cavi._state import State
from pals_pyro.cavi._updates import update_gamma, update_phi, update_pi

__all__ = ["PathState", "State", "elbo", "m_step", "update_gamma", "update_paths", "update_phi", "update_pi"]
