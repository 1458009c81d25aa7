"""Compare monitoring policies on simulated futures, and read off the real assets' next dates."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from wearout.data.amounts import Amount, check_count
from wearout.data.dates import to_date
from wearout.data.errors import InputError
from wearout.decision.policies import Policy
from wearout.decision.policy_futures import MAX_HELD, MEASURES, Futures, Setting
from wearout.decision.policy_tuning import tune_policies
from wearout.decision.policy_watch import Outlook, Watch, chance_beyond
from wearout.decision.repair import RepairDecision
from wearout.inference.diagnostics import warn
from wearout.inference.fit import Fit, check_fit
from wearout.inference.parallel import each
from wearout.models.corrosion.inspection import Inspection

_SCORING, _TUNING = 1, 2


@dataclass(frozen=True, repr=False, eq=False)
class PolicyComparison:
    """What each policy comes to over the horizon, as a mean for one asset.

    `table` has `inspections`, `repairs`, `failures`, `unused_years` and `cost`; and `extra_cost`,
    against the cheapest policy on the same futures. `mcse` has the Monte Carlo error of each.
    `policies` are those played, by name. After tuning, `tuned_cost` is what each cost on the
    futures that it was tuned on, which flatters it; `table` is always from others.
    """

    table: pd.DataFrame
    mcse: pd.DataFrame
    by_asset: pd.DataFrame
    policies: Mapping[str, Policy]
    samples: int
    tuned_cost: pd.Series | None = None
    warnings: tuple[str, ...] = ()

    @property
    def best(self) -> Policy:
        """The policy with the least cost."""
        return self.policies[str(self.table["cost"].idxmin())]

    def summary(self) -> pd.DataFrame:
        """`table`, with each figure and its error as text."""
        return self.table.map("{:,.4g}".format) + " ± " + self.mcse.map("{:,.2g}".format)

    def _lines(self) -> list[str]:
        assets = len(self.by_asset) // len(self.table)
        title = f"Means for one asset, over {self.samples:,} futures of each of {assets:,}"
        named = [f"{name}: {one}" for name, one in self.policies.items() if name != str(one)]
        return [title, *named, *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self.summary().to_string()])

    def _repr_html_(self) -> str:
        return f"<p>{'<br>'.join(map(html.escape, self._lines()))}</p>{self.summary().to_html()}"


def simulate_policy(
    fit: Fit,
    decision: RepairDecision,
    inspection: Inspection,
    policies: Policy | Sequence[Policy] | Mapping[str, Policy],
    *,
    samples: int = 500,
    step: float = 1 / 12,
    unused_life_cost: Amount = 0.0,
    tune: bool = False,
    new: pd.DataFrame | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> PolicyComparison:
    """Play `policies` through the same `samples` futures of each asset, `step` years at a time.

    `decision` gives the horizon, the limit, and the costs of repair and failure. `inspection` gives
    the assets, and a reading's error and price. `unused_life_cost` is the cost of each year by
    which a repair comes before the failure, or the horizon. `new` is a table of assets to play in
    place of the fit's own. `tune=True` first searches each policy's settings on other futures.
    Blocks of assets are played on `executor`.

    Truths come from the model itself. A policy's belief about an asset is normal, starts with the
    forecast's mean and covariance, and learns from that asset's readings.
    """
    setting = Setting(
        fit, decision, inspection, step, unused_life_cost, new, check_fit(fit).seed_or(seed)
    )
    samples = check_count("samples", samples, minimum=2, maximum=100_000)
    names, played = _names(policies), _listed(policies)
    tuned_cost = None
    if tune:
        played, costs = map(list, zip(*_tuned(setting, played, samples, executor), strict=True))
        names = names if isinstance(policies, Mapping) else _numbered(map(str, played))
        tuned_cost = pd.Series(costs, pd.Index(names, name="policy"), name="cost")

    by_future, by_asset = _play(setting, samples, _SCORING, played, executor)
    cost = by_future[:, -1]
    by_future = np.concatenate([by_future, (cost - cost[cost.mean(axis=1).argmin()])[:, None]], 1)
    labels = {"index": pd.Index(names, name="policy"), "columns": [*MEASURES, "extra_cost"]}
    pairs = pd.MultiIndex.from_product([names, setting.assets], names=["policy", "asset"])
    result = PolicyComparison(
        table=pd.DataFrame(by_future.mean(axis=-1), **labels),
        mcse=pd.DataFrame(by_future.std(axis=-1, ddof=1) / np.sqrt(samples), **labels),
        by_asset=pd.DataFrame(by_asset.mT.reshape(len(pairs), -1), pairs, list(MEASURES)),
        policies=MappingProxyType(dict(zip(names, played, strict=True))),
        samples=samples,
        tuned_cost=tuned_cost,
        warnings=fit.check().warnings + _unseen_failures(setting, by_future),
    )
    warn(result.warnings)
    return result


def _unseen_failures(setting: Setting, by_future: np.ndarray) -> tuple[str, ...]:
    """A failure too rare to turn up adds nothing to the estimate of cost, or to its error."""
    failures, cost = (by_future[:, MEASURES.index(name)] for name in ("failures", "cost"))
    one_more = np.max(setting.decision.failure_cost) / (len(setting.assets) * cost.shape[1])
    rare = failures.sum(axis=1) * len(setting.assets) < 5
    if not (rare & (one_more > 0.05 * cost.mean(axis=1)) & cost.any(axis=1)).any():
        return ()
    return (
        "A policy had fewer than 5 failures, and each more would add over 5% to its cost. So its "
        "cost is less certain than the Monte Carlo error says. Raise `samples`.",
    )


def _listed(policies: Any) -> list[Policy]:
    if isinstance(policies, Mapping):
        policies = list(policies.values())
    found: list = list(policies) if isinstance(policies, list | tuple) else [policies]
    if not found or not all(isinstance(one, Policy) for one in found):
        raise InputError(
            "Give a policy, or a list of them: FixedInterval(...), RiskThreshold(...), "
            f"ValueThreshold(...) or LookAhead(). This is {policies!r}."
        )
    return found


def _names(policies: object) -> list[str]:
    return _numbered(map(str, policies if isinstance(policies, Mapping) else _listed(policies)))


def _numbered(names: Iterable[str]) -> list[str]:
    """Two policies may be tuned to the same settings."""
    series = pd.Series(list(names), dtype="str")
    repeats = series.groupby(series).cumcount()
    return [f"{name} ({n + 1})" if n else name for name, n in zip(series, repeats, strict=True)]


type Tallies = tuple[np.ndarray, np.ndarray]


def _play(
    setting: Setting, samples: int, stream: int, policies: list[Policy], executor: Executor | None
) -> Tallies:
    """The means of each measure: (policy, measure, future), and (policy, measure, asset)."""
    jobs = ((setting, part, samples, stream, policies) for part in setting.parts(samples))
    return _combined(each(_play_part, jobs, executor))


def _play_part(
    setting: Setting, part: slice, samples: int, stream: int, policies: list[Policy]
) -> Tallies:
    return _tallies(setting.futures(part, samples, stream), policies)


def _tallies(futures: Futures, policies: list[Policy]) -> Tallies:
    played = map(futures.play, policies)
    sums, means = zip(*((one.sum(axis=1), one.mean(axis=2)) for one in played), strict=True)
    return np.array(sums), np.array(means)


def _combined(parts: Iterable[Tallies]) -> Tallies:
    totals, by_asset = np.zeros(()), []
    for sums, means in parts:
        totals = totals + sums
        by_asset.append(means)
    means = np.concatenate(by_asset, axis=-1)
    return totals / means.shape[-1], means


def _tuned(
    setting: Setting, policies: list[Policy], samples: int, executor: Executor | None
) -> list[tuple[Policy, float]]:
    steps, kept = len(setting.times), []
    if executor is None and len(setting.assets) * steps * (samples + steps) <= MAX_HELD:
        kept = [setting.futures(part, samples, _TUNING) for part in setting.parts(samples)]

    def costs(candidates: list[Policy]) -> Iterable[float]:
        if not candidates:
            return ()
        if kept:
            by_future, _ = _combined(_tallies(futures, candidates) for futures in kept)
        else:
            by_future, _ = _play(setting, samples, _TUNING, candidates, executor)
        return by_future[:, -1].mean(axis=-1)

    return tune_policies(policies, costs, setting.times[1])


def next_inspections(
    fit: Fit,
    decision: RepairDecision,
    inspection: Inspection,
    policy: Policy,
    *,
    step: float = 1 / 12,
    unused_life_cost: Amount = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """By asset, soonest first, what `policy` does next: "inspect", "repair" or "none".

    `years` counts from the decision's start, and `date` is the same as a date (or a year, if the
    records have no dates). Both are blank if nothing falls within the horizon. `p_failure` is the
    chance of being past the limit by then, or by the horizon. `seed` defaults to the fit's own.
    """
    if not isinstance(policy, Policy):
        raise InputError(f"`policy` must be one policy, such as LookAhead(), not {policy!r}.")
    seed = check_fit(fit).seed_or(seed)
    setting = Setting(fit, decision, inspection, step, unused_life_cost, None, seed)
    parts = [_first_acts(policy, setting.outlook(part)) for part in setting.parts(1)]
    table = pd.concat(parts).set_axis(setting.assets.rename("asset"))
    when = setting.start + table["years"]
    if setting.start > 1700:
        when = pd.Series(to_date(when.dropna().to_numpy()), when.dropna().index).dt.floor("D")
    table.insert(1, "date", when)
    table = table.sort_values(["years", "p_failure"], ascending=[True, False])
    table.attrs["warnings"] = fit.check().warnings
    warn(table.attrs["warnings"])
    return table


def _first_acts(policy: Policy, outlook: Outlook) -> pd.DataFrame:
    watch, count, last = Watch(outlook, 1), len(outlook.mean), len(outlook.times) - 1
    rows, action, when = np.arange(count), np.full(count, "none", object), np.full(count, last)
    for watch.step in range(last):
        look = policy.inspects(watch, rows)
        mend = policy.repairs(watch, rows, np.full(len(rows), np.nan))
        action[rows[mend]] = "repair"
        action[rows[look]] = "inspect"
        when[rows[look | mend]] = watch.step
        rows = rows[~(look | mend)]
    chance = np.maximum.accumulate(chance_beyond(watch.mean, watch.variance), axis=1)
    return pd.DataFrame(
        {
            "action": pd.Series(action, dtype="str"),
            "years": np.where(when < last, outlook.times[when], np.nan),
            "p_failure": chance[np.arange(count), when],
        }
    )
