"""The expected value of partial perfect information: which unknowns are worth resolving."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.errors import InputError, unknown_name
from wearout.decision.base import Decision, Stakes
from wearout.decision.regression import Tally, regression_on
from wearout.decision.regression_fit import Regression
from wearout.decision.regression_inputs import FEWEST_DRAWS, read_costs, read_predictors
from wearout.decision.value import Value
from wearout.inference.diagnostics import scalar_parameters, warn
from wearout.inference.fit import Fit
from wearout.inference.predictive import visible
from wearout.models.draws import blocks

_COLUMNS = ["value", "mcse", "scored", "scored_mcse"]


@dataclass(frozen=True)
class _Study:
    """A way to tally each block of assets, and the (draw, column) values of each unknown."""

    blocks: Iterable[Callable[[Tally, Regression], None]]
    unknowns: list[tuple[str, np.ndarray]]
    size: int
    chains: int
    assets: pd.Index | None
    warnings: tuple[str, ...] = ()


def evppi(
    source: Any, decision: Any = None, /, parameters: Any = None, *, each: bool = False
) -> Value | pd.DataFrame:
    """The expected saving from learning some unknowns exactly, while the rest stay uncertain.

    `evppi(fit, decision, parameters)` takes a posterior name, an element such as
    "group_rate_mean[A]", or a list of them. `evppi(costs, parameters)` takes plain draws: costs as
    (draw, action) or (draw, asset, action), and the parameters' values under the same draws.

    The answer is a `Value` for resolving all the parameters together. With `each=True`, or for a
    fit with none named, it is a table of the value of each alone, largest first. These do not add.
    """
    if isinstance(source, Fit):
        study, each = _of_fit(source, decision, parameters), each or parameters is None
    elif (decision is None) == (parameters is None) or isinstance(decision, Decision):
        raise InputError("Call `evppi(fit, decision, parameters)`, or `evppi(costs, parameters)`.")
    else:
        costs = read_costs(source)
        given = read_predictors("parameters", decision if parameters is None else parameters, costs)
        study = _Study([_free(costs.values)], given, len(costs.values), costs.chains, costs.assets)

    sets = [values for _, values in study.unknowns]
    together = None if each else regression_on(np.hstack(sets))
    tallies = [Tally(study.size, study.chains) for _ in range(len(sets) if each else 1)]
    for add in study.blocks:
        for tally, values in zip(tallies, sets, strict=False):
            add(tally, together or regression_on(values))
    if each:
        table = _ranking(study, [tally.value(None) for tally in tallies])
        warn(table.attrs["warnings"][: len(study.warnings) + 3])
        return table
    value = tallies[0].value(study.assets, study.warnings)
    warn(value.warnings)
    return value


def _ranking(study: _Study, values: list[Value]) -> pd.DataFrame:
    names = pd.Index([name for name, _ in study.unknowns], name="parameter")
    rows = [[getattr(value, column) for column in _COLUMNS] for value in values]
    table = pd.DataFrame(rows, names, _COLUMNS, dtype=float)
    table["in_doubt"] = [bool(value.warnings) for value in values]
    order = np.argsort(-table["value"].to_numpy(), kind="stable")
    table = table.iloc[order]
    doubts = [f"{names[at]}: {warning}" for at in order for warning in values[at].warnings]
    table.attrs["warnings"] = (*study.warnings, *doubts)
    return table


def _free(costs: np.ndarray) -> Callable[[Tally, Regression], None]:
    return lambda tally, regression: tally.add(costs, regression)


def _block(
    outlook: np.ndarray, stakes: Stakes, decision: Decision
) -> Callable[[Tally, Regression], None]:
    if decision.max_p_failure is None and decision.max_repairs is None:
        return _free(stakes.costs(outlook))
    return lambda tally, regression: tally.add_constrained(outlook, stakes, decision, regression)


def _of_fit(fit: Fit, decision: Any, parameters: Any) -> _Study:
    if not isinstance(decision, Decision):
        raise InputError(f"`decision` must be a RepairDecision or the like, not {decision!r}.")
    model, draws = fit.model, fit.draws
    if draws.size < FEWEST_DRAWS:
        raise InputError(f"The fit has {draws.size} draws, and `evppi` needs {FEWEST_DRAWS}.")
    question = decision.question(model)
    stakes, everyone = decision.stakes(model, question), np.arange(len(model.assets))
    width = draws.size * max(len(question.outcomes), len(decision.actions))
    # Under a cap on repairs the assets compete, so they cannot be taken a block at a time.
    parts = blocks(len(everyone), width) if decision.max_repairs is None else [slice(None)]
    adders = (
        _block(model.outlook(draws, question, everyone[part]), stakes.take(part), decision)
        for part in parts
    )
    unknowns = list(dict(_named(fit, parameters)).items())
    chains = fit.posterior.sizes["chain"]
    return _Study(adders, unknowns, draws.size, chains, model.assets, fit.check().warnings)


def _named(fit: Fit, parameters: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The elements that `parameters` name or, with none, every one that is not fixed."""
    posterior = visible(fit.posterior)
    names, chains = scalar_parameters(posterior)
    elements = dict(zip(names, chains.reshape(len(names), -1, 1), strict=True))
    if parameters is None:
        yield from ((name, values) for name, values in elements.items() if np.ptp(values))
        return
    wanted = list(parameters) if pd.api.types.is_list_like(parameters) else [parameters]
    if not wanted or not all(isinstance(name, str) for name in wanted):
        raise InputError("`parameters` must be a name from `fit.summary()`, or a list of them.")
    for name in wanted:
        if name in posterior.data_vars:
            yield from ((one, elements[one]) for one in scalar_parameters(posterior[[name]])[0])
        elif name in elements:
            yield name, elements[name]
        else:
            raise unknown_name("parameter", name, dict.fromkeys([*posterior.data_vars, *names]))
