"""Judge, in plain words, whether the sampler can be trusted."""

from __future__ import annotations

import html
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from wearout.data.errors import InputError

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3

_OURS = tuple(str(Path(__file__).parents[1] / name) for name in ("inference", "decision"))


class ReliabilityWarning(UserWarning):
    """A result rests on a fit that fails its check, or on an estimate that is in doubt."""


def warn(messages: tuple[str, ...]) -> None:
    """Issue each message at the line of the user's call."""
    for message in messages:
        warnings.warn(message, ReliabilityWarning, skip_file_prefixes=_OURS)


@dataclass(frozen=True)
class Finding:
    """One diagnostic: its worst value, the verdict in words, and what to do if it failed."""

    name: str
    value: float
    ok: bool
    message: str
    remedy: str


@dataclass(frozen=True, repr=False)
class Check:
    """The verdict on a fit's sampling. It says nothing of whether the model suits the data."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        return all(finding.ok for finding in self.findings)

    @property
    def problems(self) -> tuple[str, ...]:
        """Each failure, with its remedy."""
        return tuple(f"{f.message} {f.remedy}" for f in self.findings if not f.ok)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What every result drawn from the fit must carry."""
        lead = "The fit fails its check, so do not rely on this result."
        return () if self.ok else (" ".join([lead, *self.problems]),)

    @property
    def verdict(self) -> str:
        if not self.findings:
            return "Every parameter is fixed, so there is no sampling to check."
        return "The fit passes its check." if self.ok else "The fit FAILS its check."

    def to_frame(self) -> pd.DataFrame:
        rows = {
            f.name: (f.value, f.ok, f.message if f.ok else f"{f.message} {f.remedy}")
            for f in self.findings
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "ok", "finding"])

    def __bool__(self) -> bool:
        return self.ok

    def _lines(self) -> list[str]:
        return [f"{'ok' if r.ok else 'FAIL'}: {r.finding}" for r in self.to_frame().itertuples()]

    def __repr__(self) -> str:
        return "\n  ".join([self.verdict, *self._lines()])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(line)}</li>" for line in self._lines())
        return f"<b>{self.verdict}</b><ul>{items}</ul>"


def diagnose(posterior: xr.Dataset, statistics: xr.Dataset) -> Check:
    """R-hat, effective sample size, divergences and energy."""
    if not statistics:
        return Check(())
    names, chains = _moving_parameters(posterior)
    return Check(
        (
            _r_hat(names, chains),
            _sample_size(names, chains),
            _divergences(statistics["diverging"].values),
            _energy(statistics["energy"].values),
        )
    )


def geweke(posterior: xr.Dataset) -> pd.DataFrame:
    """By chain, the mean of the first tenth less that of the last half, in Monte Carlo errors."""
    names, chains = _moving_parameters(posterior)
    length = chains.shape[2]
    if length < 100:
        raise InputError("Geweke's statistic needs at least 100 draws in each chain.")
    ends = chains[:, :, None, : length // 10], chains[:, :, None, length // 2 :]
    with np.errstate(all="ignore"):
        error = np.hypot(*(array_stats.mcse(end) for end in ends))
        score = (ends[0].mean(axis=(2, 3)) - ends[1].mean(axis=(2, 3))) / error
    return pd.DataFrame(score, pd.Index(names, name="parameter")).rename_axis(columns="chain")


def scalar_parameters(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """A name such as `shape[burst]` for each element, and the values as (element, chain, draw)."""
    names: list[str] = []
    values = []
    for name, variable in posterior.items():
        dims = variable.dims[2:]
        if dims:
            labels = pd.MultiIndex.from_product([variable[dim].values for dim in dims])
            names += [f"{name}[{', '.join(map(str, label))}]" for label in labels]
        else:
            names.append(str(name))
        values.append(np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0))
    return names, np.concatenate(values)


def _moving_parameters(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    # Only a fixed element has one value throughout: stuck chains stick at their different starts.
    names, chains = scalar_parameters(posterior)
    moving = np.flatnonzero(np.ptp(chains, axis=(1, 2)) != 0)
    moving = moving if len(moving) else np.arange(len(names))
    return [names[i] for i in moving], chains[moving]


def _r_hat(names: list[str], chains: np.ndarray) -> Finding:
    if chains.shape[1] < 2 or chains.shape[2] < 4:
        message = "There are too few chains or draws to tell whether the chains agree."
        return Finding("r_hat", np.nan, False, message, "Fit with 4 chains of 1,000 draws.")
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(array_stats.rhat(chains), nan=np.inf, posinf=np.inf)
    worst = int(np.argmax(r_hat))
    ok = bool(r_hat[worst] <= MAX_R_HAT)
    message = (
        f"The chains {'agree' if ok else 'disagree'}: the largest R-hat is {r_hat[worst]:.3f}, "
        f"for {names[worst]} (the limit is {MAX_R_HAT})."
    )
    remedy = "Raise `tune` and `draws`. If that does not help, give that parameter a firmer prior."
    return Finding("r_hat", float(r_hat[worst]), ok, message, remedy)


def _sample_size(names: list[str], chains: np.ndarray) -> Finding:
    ess = np.zeros(len(names))
    if chains.shape[2] >= 4:
        with np.errstate(all="ignore"):
            tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
            ess = np.nan_to_num(np.minimum(array_stats.ess(chains, method="bulk"), tail))
    worst = int(np.argmin(ess))
    ok = bool(ess[worst] >= MIN_ESS)
    message = (
        f"There are {'enough' if ok else 'too few'} draws: the smallest effective sample size, "
        f"bulk or tail, is {ess[worst]:,.0f}, for {names[worst]} (at least {MIN_ESS} are needed)."
    )
    return Finding("ess", float(ess[worst]), ok, message, "Raise `draws`.")


def _divergences(diverging: np.ndarray) -> Finding:
    count = int(diverging.sum())
    message = (
        f"{count:,} of {diverging.size:,} draws diverged, so part of the posterior may be missing."
        if count
        else "No draw diverged."
    )
    remedy = "Give the spreads firmer priors, or raise `target_accept` towards 0.999."
    return Finding("divergences", count, count == 0, message, remedy)


def _energy(energy: np.ndarray) -> Finding:
    bfmi = 0.0
    if energy.shape[1] >= 4:
        bfmi = float(np.min(np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1)))
    ok = bfmi >= MIN_BFMI
    message = (
        f"The sampler {'reaches' if ok else 'struggles to reach'} the tails: the lowest energy "
        f"fraction (E-BFMI) is {bfmi:.2f} (at least {MIN_BFMI} is needed)."
    )
    return Finding("energy", bfmi, ok, message, "Use priors with lighter tails, or pool more.")
