"""The priors, and the PyMC graph that hands them to the compiled likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearout.models.kernel import kernel_log_density
from wearout.models.markov.fleet import Fleet
from wearout.models.pooling import pooled
from wearout.models.priors import Parameter, add_prior

PARAMETERS = {
    "hazard": Parameter(
        {"distribution": "LogNormal", "mu": float(np.log(1 / 15)), "sigma": 1.25},
        "the rate of leaving each grade, per year, for the reference asset with its other rating "
        "at its best",
        lower=0,
    ),
    "coefficient": Parameter(
        {"distribution": "Normal", "mu": 0.0, "sigma": 1.0},
        "the change in each log hazard for one unit of each term",
    ),
    "multiplier": Parameter(
        {"distribution": "LogNormal", "mu": 0.0, "sigma": 1.0},
        "the factor on one rating's hazards while the other is in each grade; 1 is no coupling",
        lower=0,
    ),
    "between_sd": Parameter(
        {"distribution": "HalfNormal", "sigma": 0.5},
        "the spread of the groups' log hazards, for each rating",
        lower=0,
    ),
    "misclassification": Parameter(
        {"distribution": "Beta", "alpha": 2.0, "beta": 18.0},
        "the chance that a recorded grade is wrong, for each rating",
        lower=0,
        upper=1,
    ),
    "entry_weight": Parameter(
        {"distribution": "Exponential", "lam": 1.0},
        "the relative frequency of each state at the first visit to an asset of unknown age",
        lower=0,
    ),
}


def parameters(spec: Mapping[str, Any]) -> dict[str, Parameter]:
    """The parameters that a model with these choices can have."""
    used = {
        "coefficient": bool(spec["covariates"]),
        "multiplier": spec["coupled"],
        "between_sd": spec["columns"]["group"] is not None,
        "misclassification": "learn" in spec["techniques"][0].values(),
        "entry_weight": not isinstance(spec["columns"]["installed"], float),
    }
    return {name: parameter for name, parameter in PARAMETERS.items() if used.get(name, True)}


def build(fleet: Fleet) -> pm.Model:
    from wearout.models.markov.linked import log_density, pack  # compiles, so not on import

    scales, spec, layout, priors = fleet.scales, fleet.spec, fleet.layout, fleet.spec["priors"]
    with pm.Model(coords={"stage": scales.stages}) as graph:
        shift = pt.zeros((1, len(scales.stages)))
        hazard = add_prior("hazard", priors["hazard"], "stage")
        if fleet.design.names:
            graph.add_coord("term", list(fleet.design.names))
            coefficient = add_prior("coefficient", priors["coefficient"], ("term", "stage"))
            terms = pm.Data("terms", fleet.kind_terms)
            shift = (terms[:, :, None] * coefficient).sum(axis=1)

        multiplier = pt.ones(sum(scales.shape))
        if spec["coupled"]:
            graph.add_coord("coupling", scales.couplings)
            free, split = add_prior("multiplier", priors["multiplier"], "coupling"), scales.shape[1]
            multiplier = pt.concatenate([[1.0], free[: split - 1], [1.0], free[split - 1 :]])

        if spec["groups"]:
            graph.add_coords({"group": spec["groups"], "rating": scales.names})
            spread = add_prior("between_sd", priors["between_sd"], "rating")
            drops, dims = pm.Data("drops", _drops(fleet)), ("group", "rating")
            effect = pooled("group_effect", 0.0, spread, information=drops, guess=0.0, dims=dims)
            effect = pm.Deterministic("group_effect", effect, dims=dims)
            shift = shift + effect[:, scales.stage_ratings][pm.Data("kind_group", fleet.kind_group)]

        emission = pm.Data("emission", fleet.emission.fixed)
        if fleet.emission.learnt:
            graph.add_coord("misclassified", fleet.emission.learnt)
            wrong = add_prior("misclassification", priors["misclassification"], "misclassified")
            slope = pm.Data("emission_slope", fleet.emission.slope)
            emission += (wrong[:, None, None] * slope).sum(axis=0)

        entry = pt.ones(len(scales.states))
        if len(fleet.steps.unknown_start):
            graph.add_coord("state", scales.states)
            weight = add_prior(
                "entry_weight",
                priors.get("entry_weight", PARAMETERS["entry_weight"].default),
                "state",
            )
            entry = weight / weight.sum()

        packed = zip(("places", "whole", "real"), pack(layout.arrays), strict=True)
        data = [pm.Data(f"layout_{name}", array) for name, array in packed]
        inputs = [hazard * pt.exp(shift), multiplier, emission, entry]
        pm.Potential("ratings", kernel_log_density(log_density, inputs, data))
    return graph


def _drops(fleet: Fleet) -> np.ndarray:
    """The grades that each group was seen to lose, roughly its precision: (group, rating)."""
    events = fleet.events
    lost = events.groupby(["asset", "rating"])["rank"].diff()
    new = fleet.ratings.assets["installed"].notna().to_numpy()[events["asset"]]
    lost = lost.fillna(events["rank"] * new).clip(lower=0)
    drops = np.zeros((len(fleet.spec["groups"]), len(fleet.scales.names)))
    np.add.at(drops, (fleet.kind_group[fleet.kind[events["asset"]]], events["rating"]), lost)
    return drops


def sampler_hints(fleet: Fleet) -> dict[str, Any]:
    """Chains start with modest effects, whatever the covariates' units."""
    reach = np.abs(fleet.kind_terms).max(axis=0)[:, None]
    jitter = {"coefficient": 0.3 / np.maximum(reach, 1), "multiplier": 0.3, "hazard": 0.5}
    return {"jitter": jitter, "adaptation": "low_rank"}
