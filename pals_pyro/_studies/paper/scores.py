"""One run: draw a training and a test network, and score every model on the second."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score

from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._errors import ConvergenceWarning
from pals_pyro._pals import PALS
from pals_pyro._studies.paper import benchmarks
from pals_pyro._studies.paper.sweeps import Point
from pals_pyro._studies.paper.task import simulate_paper_task
from pals_pyro._studies.simulate import Simulation

ENGINES = ("cavi", "exact")


class Score(NamedTuple):
    target: str  # "infection" or "spreader"
    model: str
    auc: float
    converged: bool = True


def score_run(point: Point, seed: int) -> list[Score]:
    """Every model's test AUCs. They depend on nothing but the arguments, not even on the number of threads."""
    train, test = simulate_paper_task(**point._asdict(), seed=seed)
    with one_blas_thread():
        return [*_score_benchmarks(train, test), *_score_pals(train, test)]


def _score_benchmarks(train: Simulation, test: Simulation) -> list[Score]:
    risks = benchmarks.infection_risks(train, test)
    return [
        *(Score("infection", model, _auc(test.data.outcome, risk)) for model, risk in risks.items()),
        Score("spreader", "spreader_oracle", _auc(test.spreader, benchmarks.spreader_oracle(train, test))),
    ]


def _score_pals(train: Simulation, test: Simulation) -> list[Score]:
    """PALS with its default settings, by each engine. One fit serves both T and TT."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # each score records it instead
        exact = PALS().fit(train.data, "exact", progress=False)
        # CAVI would choose the same prior scales again. It still starts cold.
        cavi = PALS(**exact.settings).fit(train.data, "cavi", progress=False)
    untested = test.data.hide(tests=np.ones(test.data.n_people, bool))
    scores = []
    for fit in (cavi, exact):
        for target, model, truth, prediction in (
            ("infection", fit.method, test.data.outcome, fit.predict_infection(untested)),
            ("infection", f"{fit.method}_tt", test.data.outcome, fit.predict_infection(test.data)),
            ("spreader", fit.method, test.spreader, fit.predict_spreader(untested)),
        ):
            scores.append(Score(target, model, _auc(truth, prediction), fit.converged))
    return scores


def _auc(truth: np.ndarray, prediction: np.ndarray) -> float:
    return float(roc_auc_score(truth, prediction))
