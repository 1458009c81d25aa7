"""The compound Markov gradient against `scan`, and the whole fit, on 1,896 simulated pipes.

    python benchmarks/markov_gradient.py [--no-fit]

Every version is a compiled PyTensor function of the same parameters, and must give the same log
likelihood and gradient. Both `scan` versions work out one yearly matrix for each diameter. The
first then steps each pipe through its years; the second also sorts the pipes by diameter, so that
a year is ten matrix products, which works only for a covariate with few values.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt

import wearout as wo
from wearout.data import simulated as example
from wearout.models.kernel import kernel_log_density
from wearout.models.markov.linked import log_density, pack

type Likelihood = Callable[[pt.TensorVariable, pt.TensorVariable], pt.TensorVariable]

POINT = example.CONSTANT.ravel(), example.SLOPE.ravel(), np.insert(example.MULTIPLIER, 0, 1, axis=1)


def model_of(pipes: pd.DataFrame) -> wo.CompoundMarkov:
    columns = {"asset": "pipe", "time": "year", "installed": "laid", "covariates": "diameter"}
    return wo.CompoundMarkov(pipes, grades=example.GRADES, **columns)


def by_kernel(pipes: pd.DataFrame) -> Likelihood:
    fleet = model_of(pipes)._fleet
    data = [pytensor.shared(array) for array in pack(fleet.layout.arrays)]
    return lambda base, multiplier: kernel_log_density(
        log_density, [base, multiplier.ravel(), fleet.emission.fixed, np.ones(25)], data
    )


def one_year(base: pt.TensorVariable, multiplier: pt.TensorVariable) -> pt.TensorVariable:
    """exp(Q) for each diameter, by a Taylor series that is exact to rounding at these hazards."""
    drop = (np.eye(5, k=1) - np.eye(5))[:4, None] * np.eye(5)[:4, :, None]
    held = np.eye(5)[:, None] * np.eye(5)[:, :, None]
    patterns = [np.kron(a, b) for a in drop for b in held]
    patterns += [np.kron(b, a) for a in drop for b in held]
    hazards = base.reshape((-1, 2, 4, 1)) * multiplier[:, None]
    rates = (hazards.reshape((-1, 40)) @ np.reshape(patterns, (40, -1))).reshape((-1, 25, 25))
    year = pt.eye(25)
    for k in range(12, 0, -1):
        year = pt.eye(25) + rates @ year / k if k < 12 else pt.eye(25) + rates / k
    return year


def by_scan(pipes: pd.DataFrame, *, sorted_by_diameter: bool) -> Likelihood:
    pipe, age = pipes["pipe"].to_numpy() - 1, (pipes["year"] - pipes["laid"]).to_numpy()
    grades = pipes[["surface", "body"]].to_numpy()[:, :, None]
    allowed = np.isnan(grades) | (grades == np.arange(1, 6))
    seen = np.ones((age.max(), pipe.max() + 1, 25))
    seen[age - 1, pipe] = (allowed[:, 0, :, None] & allowed[:, 1, None]).reshape(-1, 25)
    kind = np.unique(pipes.groupby("pipe")["diameter"].first(), return_inverse=True)[1]
    if sorted_by_diameter:
        padded = np.ones((len(seen), kind.max() + 1, np.bincount(kind).max(), 25))
        padded[:, kind, pd.Series(kind).groupby(kind).cumcount()] = seen
        seen = padded

    def step(seen: pt.TensorVariable, state: pt.TensorVariable, year: pt.TensorVariable) -> object:
        return seen * (
            state @ year if sorted_by_diameter else (state[..., None] * year).sum(axis=1)
        )

    def likelihood(base: pt.TensorVariable, multiplier: pt.TensorVariable) -> pt.TensorVariable:
        year = one_year(base, multiplier)
        states = pytensor.scan(
            step,
            sequences=[pytensor.shared(seen)],
            outputs_info=[pt.zeros(seen.shape[1:])[..., 0].set(1)],
            non_sequences=[year if sorted_by_diameter else year[kind]],
            return_updates=False,
        )
        return pt.log(states[-1].sum(axis=-1)).sum()

    return likelihood


def gradient_of(likelihood: Likelihood, pipes: pd.DataFrame) -> Callable[[], np.ndarray]:
    inputs = constant, slope, multiplier = pt.dvector(), pt.dvector(), pt.dmatrix()
    base = pt.exp(constant + slope * np.unique(pipes["diameter"])[:, None])
    value = likelihood(base, multiplier)
    both = pt.concatenate([value[None], *(g.ravel() for g in pytensor.grad(value, list(inputs)))])
    function = pytensor.function(list(inputs), both, mode="NUMBA", trust_input=True)
    return lambda: function(*POINT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-fit", action="store_true", help="time the gradients only")
    fitting = not parser.parse_args().no_fit
    pipes = wo.simulated_ratings(seed=1)
    distinct = wo.simulated_ratings(seed=1, diameters=np.linspace(0.08, 1, 1896))
    versions = {
        "kernel": gradient_of(by_kernel(pipes), pipes),
        "kernel, every diameter distinct": gradient_of(by_kernel(distinct), distinct),
        "scan over years": gradient_of(by_scan(pipes, sorted_by_diameter=False), pipes),
        "scan, sorted by diameter": gradient_of(by_scan(pipes, sorted_by_diameter=True), pipes),
    }
    for name in ("scan over years", "scan, sorted by diameter"):
        np.testing.assert_allclose(versions[name](), versions["kernel"](), rtol=1e-7, atol=1e-7)

    # The versions take turns, so that a change in the machine's load touches them all.
    seconds: dict[str, list[float]] = {name: [] for name in versions}
    for _ in range(7):
        for name, gradient in versions.items():
            repeats = 30 if name.startswith("kernel") else 1
            began = time.process_time()
            for _ in range(repeats):
                gradient()
            seconds[name].append((time.process_time() - began) / repeats)
    for name, taken in seconds.items():
        ratio = np.median(taken) / np.median(seconds["kernel"])
        print(f"{name:34}{1000 * np.median(taken):9.2f} ms a gradient{ratio:8.1f} times the kernel")

    for attempt in ("first fit, with its graph compiled", "second fit")[: 2 * fitting]:
        began, used = time.perf_counter(), time.process_time()
        fit = wo.fit(model_of(pipes), seed=1)
        waited, used = time.perf_counter() - began, time.process_time() - used
        print(f"{attempt:34}{waited:9.1f} s ({used:.1f} s of CPU). {fit.check().verdict}")


if __name__ == "__main__":
    main()
