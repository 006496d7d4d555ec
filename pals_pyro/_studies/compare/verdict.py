"""What the numbers of a comparison mean, in a few sentences."""

from collections.abc import Iterator

import pandas as pd

from pals_pyro._engines.svi.bound import error_text
from pals_pyro._studies.compare.marginals import Marginals
from pals_pyro._studies.compare.stationarity import Stationarity

_NEGLIGIBLE = 1e-4  # a mean error in a probability
_OTHER_OPTIMUM = 0.2  # a gap in a probability that noise does not explain
_INFLATED = 1.5


def sentences(
    marginals: Marginals, stationarity: Stationarity | None, learnt: pd.DataFrame | None
) -> Iterator[str]:
    for name in marginals.above_evidence:
        doubt = " The evidence is belief propagation's, so the error may also lie there." * marginals.shared
        yield error_text(name, -marginals.shortfall(name, marginals.referee)) + doubt
    if stationarity is not None:
        table = stationarity.table
        if stationarity.passed:
            yield f"The closed-form updates are right: their largest gradient is {table['gradient'].max():.0e}."
        else:
            yield f"The stationarity check FAILED for {', '.join(table.index[~table['passed']])}."
    yield from _errors(marginals)
    unconverged = [name for name, run in marginals.runs.items() if not run.posterior.converged]
    if unconverged:
        yield f"At common weights, these did not converge: {', '.join(unconverged)}."
    if learnt is not None:
        yield from _learning(learnt)


def _errors(marginals: Marginals) -> Iterator[str]:
    sources = marginals.errors

    def sizes(source: str) -> str:
        row = sources.loc[source]
        return f"phi by {row['phi_mean']:.2g} and pi by {row['pi_mean']:.2g} on average"

    if marginals.shared:
        yield f"Belief propagation moves {sizes('belief propagation')}. That includes the Gibbs sampler's own noise."
    mean_field = (
        f"Mean field moves {sizes('mean field')}, and costs {sources['nats']['mean field']:.3g} nats."
    )
    prior_error = marginals.distances("(prior)", marginals.referee)["phi_mean"]
    if sources["phi_mean"]["mean field"] > max(prior_error, _NEGLIGIBLE):
        mean_field += f" Its phi is further from the truth than the prior is ({prior_error:.2g})."
    yield mean_field
    yield f"The Taylor step moves {sizes('Taylor')}, and costs {sources['nats']['Taylor']:.2g} nats more."
    if "optimisation noise" in sources.index:
        noise = f"Optimisation noise in mean-field SVI moves {sizes('optimisation noise')}."
        if sources.loc["optimisation noise", ["phi_max", "pi_max"]].max() > _OTHER_OPTIMUM:
            noise += (
                " For some people the gap is large: SVI stopped short, or found another optimum than CAVI."
            )
        yield noise
    if "amortisation" in sources.index:
        nats = sources["nats"]["amortisation"]
        yield f"A network in place of each person's factors moves {sizes('amortisation')}, and costs {nats:.2g} nats."
    totals = sources["phi_mean"] + sources["pi_mean"]
    if totals.max() < _NEGLIGIBLE:
        yield "All of these errors are negligible here."
    else:
        yield f"The largest of these errors is {totals.idxmax()}."


def _learning(learnt: pd.DataFrame) -> Iterator[str]:
    exact, cavi = learnt.iloc[0], learnt.loc["cavi_taylor"]
    best = "the exact engine" if exact.name == "exact" else "belief propagation"
    yield (
        f"With weights learnt, held-out log loss is {exact['log_loss']:.3f} for {best} and "
        f"{cavi['log_loss']:.3f} for the paper's CAVI. One split can't rank close scores."
    )
    for column, name in (
        ("spreader_norm", "length of the spreader weights"),
        ("exposure", "exposure weight"),
    ):
        if cavi[column] > max(_INFLATED * abs(exact[column]), 1.0):
            yield f"Variational EM inflates the {name}, to {cavi[column]:.1f} from {exact[column]:.1f} by {best}."
    if not learnt["converged"].all():
        yield f"With weights learnt, these did not converge: {', '.join(learnt.index[~learnt['converged']])}."
