"""All that a result file says of a design: the result, its baselines, and what its network then does."""

import jax
import numpy as np
import scipy

from qjax import quantum
from qjax._checks import InputError
from qjax._jax.compilation import Programs
from qjax.files.built.tables import bench_tables
from qjax.files.problems.design import Design
from qjax.files.problems.variations import fresh_draws
from qjax.files.reading.text import Document
from qjax.files.results import finite, result_document
from qjax.limits.baselines import baseline_table, untuned_baseline
from qjax.limits.gap import limit_table, with_gap
from qjax.quantum import Network
from qjax.quantum.goals.entanglement import Entangle, joint_covariance, negativity_of, purity_of
from qjax.synthesis import Result, certify
from qjax.synthesis.messages import EVALUATED


def outcome_document(
    result: Result,
    design: Design,
    baselines: Document | None = None,
    programs: Programs | None = None,
    limit: bool = False,
    tolerances: bool = True,
) -> Document:
    """The content of result.json. `baselines` is the `baseline_table` of `result.problem`, if at hand.

    It has the quantum limit if `limit` asks for it, or if the result came with one.
    """
    result = jax.device_get(result)
    if baselines is None:
        baselines = baseline_table(result.problem, programs, designed=result.method != EVALUATED)
    if result.problem.idle and result.tuned:
        baselines = baselines | {"untuned": untuned_baseline(design.problem, programs)}
    document = result_document(result, baselines)
    if result.certified and design.network is not None:
        network = design.closed_network(result)
        document["occupations"] = _occupations(network)
        pairs = [goal for goal in design.goals if isinstance(goal, Entangle)]
        if pairs and None not in document["occupations"].values():
            document["entanglement"] = [_entanglement(network, goal) for goal in pairs]
    if result.certified and design.set_up is not None and design.set_up.spread is not None:
        document["fresh_samples"] = _on_fresh_samples(result, design)
    if result.certified:
        document |= bench_tables(result, design, programs, tolerances)
    if limit or result.limit is not None:
        table = limit_table(result.problem, programs, result.limit)
        document["quantum_limit"] = with_gap(table, result.problem, float(result.cost))
    return document


def _occupations(network: Network) -> dict[str, float | None]:
    """None where the network has no steady state, as the nominal one of a tolerant design may not."""
    A, drive = np.asarray(network.system.A), np.asarray(network.system.B) @ np.asarray(network.noise)
    if not A.size:
        return {}
    if network.delays:
        try:
            return {mode: finite(quanta) for mode, quanta in quantum.occupations(network).items()}
        except InputError:
            return dict.fromkeys(network.modes)
    if np.linalg.eigvals(A).real.max() >= 0:
        return dict.fromkeys(network.modes)
    # SciPy, since one small solve is not worth compiling.
    variances = np.diag(scipy.linalg.solve_continuous_lyapunov(A, -drive @ drive.T))
    return dict(zip(network.modes, map(finite, (variances.reshape(-1, 2).sum(axis=1) - 2) / 4), strict=True))


def _entanglement(network: Network, goal: Entangle) -> Document:
    P = joint_covariance(network, goal)
    figures = {"log_negativity": finite(negativity_of(P)), "purity": finite(purity_of(P))}
    return {"between": list(goal.modes + goal.outputs)} | figures


def _on_fresh_samples(result: Result, design: Design) -> Document:
    assert design.set_up is not None and design.set_up.spread is not None
    samples = design.set_up.samples(result.tuned, fresh_draws(design.set_up.spread))
    problem = result.problem.with_samples(samples).replace(description="")
    costs = np.asarray(certify(problem, result.controller).plant_costs)
    stable = int(np.isfinite(costs).sum())
    return {"count": len(costs), "stable": stable, "mean": finite(costs.mean()), "worst": finite(costs.max())}
