"""Simulation-based calibration (Talts and others, 2018; Modrák and others, 2023).

If the posterior is computed rightly, then a parameter drawn from the prior is, given the records
simulated from it, just one more posterior draw. So its rank among them is uniform.
"""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from rich.progress import track

from wearout.data.amounts import check_count
from wearout.data.errors import InputError, listing
from wearout.inference.diagnostics import scalar_parameters
from wearout.inference.parallel import each
from wearout.inference.predictive import prior_draws, visible
from wearout.inference.sampling import Settings, choose_seed, in_trouble, sample
from wearout.models.base import Model, OutsizedError, check_model
from wearout.models.draws import Draws, evenly_spaced
from wearout.models.priors import RAW

#: The truth is ranked among this many draws, spaced so as to be nearly independent.
RANKED = 99
#: About the chance that a right model fails, over all its quantities together.
FALSE_ALARM = 0.01
#: The total log likelihood is ranked too. It catches a posterior that ignores the records.
LOG_LIKELIHOOD = "log likelihood"
#: How many times as many prior draws as replications may be tried.
TRIES = 5


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The rank of each true quantity among 99 posterior draws, and the verdict on them.

    `ranks` is by replication. `table` has each quantity's `p_value` for uniform ranks, the
    `coverage` of its 90% intervals, and its `contraction`: the share of the prior's interquartile
    range that this design typically removes. `troubled` replications had over 2% of their draws
    diverge or an R-hat above 1.05, and are ranked with the rest; `failed` ones could not be
    sampled. `redrawn` prior draws gave too many records to hold, which leaves the test valid.
    """

    ranks: pd.DataFrame
    table: pd.DataFrame
    troubled: int
    failed: int
    redrawn: int
    seed: int

    @property
    def ok(self) -> bool:
        return bool(self.table["ok"].all()) and not self.failed

    @property
    def verdict(self) -> str:
        count, wrong = len(self.ranks) + self.failed, self.table.index[~self.table["ok"]]
        text = f"Calibration {'passes' if self.ok else 'FAILS'} in {count:,} replications."
        if len(wrong):
            text += f" The ranks of {listing(wrong)} are not uniform."
        if self.failed:
            text += f" The sampler could not run in {self.failed:,}."
        if self.troubled:
            text += f" It had trouble in {self.troubled:,}: firmer priors would help."
        if self.redrawn:
            text += f" The priors gave too many records {self.redrawn:,} times, and were redrawn."
        return text

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.table.to_string(max_rows=30, float_format='%.3g')}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=30, float_format="{:.3g}".format)
        return f"<p>{html.escape(self.verdict)}</p>{table}"


def calibrate(
    model: Model,
    *,
    replications: int = 200,
    seed: int | None = None,
    draws: int = 500,
    chains: int = 2,
    tune: int = 500,
    target_accept: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Calibration:
    """Test that fitting `model` gives the right posterior, on its own assets, visits and priors.

    Each replication draws parameters from the priors, simulates records, and fits them. The graph
    is compiled once. A right model fails about once in 100 runs. This tests the computation, and
    not whether the model suits the real records.
    """
    check_count("replications", replications, minimum=20, maximum=20_000)
    settings = Settings(choose_seed(seed), draws, tune, chains, target_accept)
    if draws * chains < 2 * RANKED:
        raise InputError(f"Calibration needs at least {2 * RANKED} draws over all the chains.")
    rng = np.random.default_rng(settings.seed)
    prior = prior_draws(check_model(model), TRIES * replications, rng)
    names, values = scalar_parameters(visible(prior))
    uncertain = np.ptp(values, axis=(1, 2)) > 0
    if not uncertain.any():
        raise InputError("Every parameter is fixed, so there is nothing to calibrate.")
    spread = _interquartile(values[uncertain, 0])
    names = [name for name, keep in zip(names, uncertain, strict=True) if keep]

    truths, used = Draws.from_posterior(prior), list[int]()

    def jobs() -> Iterator[tuple]:
        for i in range(truths.size):
            truth = truths.take(slice(i, i + 1))
            try:
                simulated = model.simulated(truth, np.random.default_rng([settings.seed, i]))
            except OutsizedError:
                continue
            used.append(i)
            own = dataclasses.replace(settings, seed=int(rng.integers(2**32)))
            yield simulated, truth, pd.Series(values[uncertain, 0, i], names), own
            if len(used) == replications:
                return
        raise InputError("Most draws from the priors give too many records. Give firmer priors.")

    results = each(_replicate, jobs(), executor)
    if progress:
        results = iter(track(results, "Calibrating", total=replications, transient=True))
    done = [result for result in results if result is not None]
    if not done:
        raise InputError("The sampler could not run in any replication. Give firmer priors.")
    ranks, widths, troubled = zip(*done, strict=True)
    ranked = pd.DataFrame(list(ranks)).rename_axis("replication")
    contraction = 1 - pd.DataFrame(list(widths)).median() / pd.Series(spread, names)
    counts = (sum(troubled), replications - len(done), used[-1] + 1 - replications)
    table = judge(ranked, rng).assign(contraction=contraction)
    return Calibration(ranked, table, *counts, settings.seed)


def judge(ranks: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """ArviZ's test of uniformity for each column, with Bonferroni's allowance for their number."""
    rows = {}
    for name, column in ranks.items():
        rank = column.dropna().to_numpy()
        share = (rank + rng.random(len(rank))) / (RANKED + 1)
        p_value = float(array_stats.uniformity_test(share)[0])
        ok = p_value >= FALSE_ALARM / ranks.shape[1]
        rows[name] = (p_value, ok, np.mean(np.abs(share - 0.5) < 0.45))
    columns = ["p_value", "ok", "coverage"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")


def _replicate(
    model: Model, truth: Draws, true: pd.Series, settings: Settings
) -> tuple[pd.Series, pd.Series, bool] | None:
    """The ranks, the posterior's interquartile ranges, and whether the sampler had trouble."""
    try:
        posterior, statistics = sample(model, settings, progress=False)
    except InputError:
        return None
    names, chains = scalar_parameters(visible(posterior))
    # Simulated records can lack a parameter, such as the bias of a tool that found nothing.
    true = true[true.index.isin(names)]
    chains = chains[pd.Index(names).get_indexer(true.index)]
    values = chains.reshape(len(true), -1)
    spaced = evenly_spaced(values.shape[1], RANKED + 1)
    rows = dict(zip(true.index, np.column_stack([true, values[:, spaced[1:]]]), strict=True))

    draws = Draws.from_posterior(posterior).take(spaced)
    if type(model).log_likelihood is not Model.log_likelihood and all(
        truth[name].shape[1:] == draws[name].shape[1:] for name in draws if not name.endswith(RAW)
    ):
        # The truth takes the first draw's place, but for what serves the sampler alone.
        both = {n: a if n.endswith(RAW) else np.r_[truth[n], a[1:]] for n, a in draws.items()}
        rows[LOG_LIKELIHOOD] = model.total_log_likelihood(Draws(both))

    rng = np.random.default_rng(settings.seed)
    ranks = {
        name: (row[1:] < row[0]).sum() + rng.integers(1 + (row[1:] == row[0]).sum())
        for name, row in rows.items()
    }
    with np.errstate(all="ignore"):
        apart = settings.chains > 1 and np.nanmax(array_stats.rhat(chains)) > 1.05
    troubled = bool(apart or in_trouble(statistics))
    return pd.Series(ranks), pd.Series(_interquartile(values), true.index), troubled


def _interquartile(values: np.ndarray) -> np.ndarray:
    return np.subtract(*np.quantile(values, [0.75, 0.25], axis=1))
