"""`pals demo`."""

import time
from typing import Annotated, Any

from pals_pyro._cli.options import option

# By column of the weights: the row's label, the rule and the method.
_FITS = {
    "exact": ("PALS, exact", "beta", "exact"),
    "cavi": ("PALS, the paper's CAVI", "beta", "cavi"),
    "svi": ("PALS, mean-field SVI", "beta", "svi"),
    "majority": ("PALS, exact, majority rule", "majority", "exact"),
}
_WHY = """
Why the exact fit tends to trail CAVI here: 500 outcomes say little about 20 features, so it gives the noise
features weight too. Mean field favours weights that split people cleanly in two. That inflates them, but in
this task the markers do split people, so it finds the markers. The majority rule, which made these data,
gets as far without that bias. `pals compare` measures the inflation on your own data.
"""
_ROW = "{:<32}{:>14}{:>14}{:>9}"


def command(*, seed: Annotated[int, option("N", "The same seed gives the same outbreak.")] = 0) -> None:
    """Simulate an outbreak and fit it with three engines and two exposure rules."""
    import pandas as pd
    from sklearn.metrics import roc_auc_score

    import pals_pyro as pals
    from pals_pyro._studies.evaluate.baselines import no_network

    train, test = pals.simulate_paper_task(
        p_exposed=0.8, p_susceptible=0.7, within=0.25, across=0.005, seed=seed
    )
    print(
        f"A simulated outbreak like the paper's: {train.data.n_people} people with "
        f"{train.data.n_contacts / train.data.n_people:.0f} contacts each. Nobody's spreader state is known.\n"
        "Of 20 features, marker1 to marker5 go with spreading. Scores are on a second, held-out outbreak.\n",
        _ROW.format("", "infection AUC", "spreader AUC", "seconds"),
        sep="\n",
        flush=True,
    )

    def show(name: str, risk: Any, spreading: Any, seconds: float) -> None:
        infection = f"{roc_auc_score(test.data.outcome, risk):.3f}"
        spreader = "-" if spreading is None else f"{roc_auc_score(test.spreader, spreading):.3f}"
        print(_ROW.format(name, infection, spreader, f"{seconds:.1f}"), flush=True)

    began, weights = time.perf_counter(), {}
    show(
        "Logistic regression, no network",
        no_network(train.data, test.data),
        None,
        time.perf_counter() - began,
    )
    for column, (name, rule, method) in _FITS.items():
        fit = pals.PALS(rule).fit(train.data, method, seed)
        show(name, fit.predict_infection(test.data), fit.predict_spreader(test.data), fit.seconds)
        weights[column] = fit.weights.spreader

    table = pd.DataFrame(weights)
    top = table.loc[table["exact"].abs().nlargest(6).index]
    print(f"\nTop spreader features, in log odds\n{top.to_string(float_format='{:.2f}'.format)}")
    print(_WHY)
    print("For your own data: pals fit people.csv contacts.csv --outcome infected --out run")
