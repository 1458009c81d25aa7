"""How well a model predicts assets that it has not seen, and which model does so best."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats import compare as arviz_compare
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData, ELPDDataLOO, ELPDDataLOOKFold

from wearout.data.amounts import check_count
from wearout.data.errors import InputError
from wearout.inference.diagnostics import diagnose, warn
from wearout.inference.fit import Fit, check_fit
from wearout.inference.parallel import each
from wearout.inference.predictive import pointwise, terms_of
from wearout.inference.sampling import Settings, sample
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.scores import log_mean


def loo(fit: Fit, *, refits: int = 10, executor: Executor | None = None) -> ELPDDataLOO:
    """ArviZ's leave-one-asset-out score, mended where its Pareto k is too high.

    For each of the worst `refits` such assets, the model is fitted again without it; its k is then
    0. The work goes in blocks of assets, so any size fits in memory. `fit.model.loo_leaves_out`
    says what one term is.
    """
    check_count("refits", refits, minimum=0)
    draws, parts = check_fit(fit).draws, []
    efficiency = _efficiency(fit)
    for values in pointwise(fit.model, draws):
        within = log_mean(values)
        elpd, k = within.copy(), np.zeros(len(within))
        # A term that no draw changes has nothing to reweight, and no tail to fit.
        if (varies := np.ptp(values, axis=0) > 1e-10).any():
            found = array_stats.loo(values.T[varies, None], r_eff=efficiency)
            elpd[varies], k[varies] = found[:2]
        parts.append((elpd, k, within))
    elpd, k, within = map(np.concatenate, zip(*parts, strict=True))

    good_k = min(1 - 1 / np.log10(max(draws.size, 11)), 0.7)
    k = np.nan_to_num(k, nan=np.inf, posinf=np.inf)
    worst = np.argsort(-k, kind="stable")[: min(refits, int((k > good_k).sum()))]
    exact, doubts = _held_out(fit, [np.array([term]) for term in worst], executor)
    elpd[worst], k[worst] = exact, 0.0
    if left := int((k > good_k).sum()):
        doubts += (
            f"{left:,} terms still have a Pareto k above {good_k:.2f}, so the score flatters. "
            "Raise `refits`, or use `cross_validate`.",
        )
    common = _summary(fit, elpd, within, doubts)
    return ELPDDataLOO(**common, good_k=good_k, pareto_k=common["elpd_i"].copy(data=k))


def cross_validate(
    fit: Fit, *, folds: int = 10, seed: int | None = None, executor: Executor | None = None
) -> ELPDDataLOOKFold:
    """Split the assets at random into `folds`, and score each from a fit without it.

    The result is ArviZ's, with the log score of each asset in `elpd_i`. `seed` sets the split, and
    is by default the fit's own: give two fits the same one to compare them.
    """
    count = terms_of(check_fit(fit).model).size
    check_count("folds", folds, minimum=2, maximum=max(count, 2))
    order = np.random.default_rng(fit.seed_or(seed)).permutation(count)
    split = [np.sort(order[fold::folds]) for fold in range(folds)]
    elpd = np.empty(count)
    elpd[np.concatenate(split)], doubts = _held_out(fit, split, executor)
    within = np.concatenate([log_mean(values) for values in pointwise(fit.model, fit.draws)])
    return ELPDDataLOOKFold(**_summary(fit, elpd, within, doubts), good_k=np.nan, n_folds=folds)


def compare(
    fits: Mapping[str, Fit | ELPDData], *, refits: int = 10, executor: Executor | None = None
) -> pd.DataFrame:
    """ArviZ's table of models, best first, by `loo` or by results of `loo` or `cross_validate`.

    The models must be of the same observations. Judge an `elpd_diff` by its error, `dse`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('`compare` takes two or more fits by name: {"a": one, "b": other}.')
    digests = {
        name: one.elpd_i.attrs.get("evidence")
        if isinstance(one, ELPDData)
        else _digest(check_fit(one).model)
        for name, one in fits.items()
    }
    (first, wanted), *others = digests.items()
    for name, found in others:
        if found != wanted:
            raise InputError(
                f"{first!r} and {name!r} are not of the same observations, so their scores cannot "
                "be compared. Give both the same records and causes, and the same nominal sizes or "
                "starting states. Scores must come from `loo` or `cross_validate` here."
            )
    scores = {
        name: one if isinstance(one, ELPDData) else loo(one, refits=refits, executor=executor)
        for name, one in fits.items()
    }
    return arviz_compare(scores, round_to="none")


def _digest(model: Model) -> str:
    evidence = model.evidence().round(8).astype(str)
    return hashlib.sha256(pd.util.hash_pandas_object(evidence, index=False).to_numpy()).hexdigest()


def _efficiency(fit: Fit) -> float:
    """Effective draws for each draw, which sets how much of the tail is smoothed."""
    ess = [finding.value for finding in fit.check().findings if finding.name == "ess"]
    return float(np.clip(ess[0] / fit.draws.size, 0.1, 1)) if ess else 1.0


def _summary(fit: Fit, elpd: np.ndarray, within: np.ndarray, doubts: tuple) -> dict[str, Any]:
    warn(doubts := fit.check().warnings + doubts)
    terms = terms_of(fit.model)
    return {
        "elpd": float(elpd.sum()),
        "se": float(np.sqrt(len(elpd)) * elpd.std()),
        "p": float((within - elpd).sum()),
        "n_samples": fit.draws.size,
        "n_data_points": len(elpd),
        "scale": "log",
        "warning": bool(doubts),
        "elpd_i": terms.copy(data=elpd).assign_attrs(evidence=_digest(fit.model)),
    }


def _held_out(
    fit: Fit, folds: Sequence[np.ndarray], executor: Executor | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The log score of each fold's terms, one fold after another, and any doubt about them."""
    seeds = np.random.default_rng([fit.seed, 5]).integers(2**32, size=len(folds))
    settings = (dataclasses.replace(fit.settings, seed=int(seed)) for seed in seeds)
    jobs = ((fit.model, terms, own) for terms, own in zip(folds, settings, strict=True))
    results = list(each(_refit, jobs, executor))
    failing = sum(not ok for _, ok in results)
    doubt = f"{failing} of {len(folds)} refits fail their check. Fit with more `draws`."
    return np.concatenate([[], *(scores for scores, _ in results)]), (doubt,) * bool(failing)


def _refit(model: Model, terms: np.ndarray, settings: Settings) -> tuple[np.ndarray, bool]:
    rest = model.without(terms)
    posterior, statistics = sample(rest, settings, progress=False)
    parts = pointwise(model, Draws.from_posterior(posterior), terms, fitted=rest)
    return np.concatenate(list(map(log_mean, parts))), diagnose(posterior, statistics).ok
