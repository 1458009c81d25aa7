"""Full-Bayes deterioration models for ageing assets, and the value of inspecting them.

Names are imported on first use, so that `wearout --help` does not wait for PyMC.
"""

from importlib import import_module
from importlib.metadata import version
from typing import Any

_HOMES = {
    "batch": ("run_studies",),
    "data.errors": ("DataWarning", "InputError"),
    "data.example": ("offshore_readings",),
    "data.read": ("read_table",),
    "data.ratings": ("cut_grades",),
    "data.simulated": ("simulated_lifetimes", "simulated_ratings", "simulated_readings"),
    "data.wide": ("stack_campaigns",),
    "models.base": ("Model",),
    "models.corrosion.curve": ("RateCurve",),
    "models.corrosion.inspection": ("Detection", "Inspection"),
    "models.corrosion.rates": ("CorrosionRates",),
    "models.corrosion.system": ("CorrodingSystem",),
    "models.corrosion.system_linear": ("bayes_linear",),
    "models.hazards.model": ("CompetingHazards",),
    "models.hazards.surveys": ("ConditionTest", "FailureRecords"),
    "models.markov.model": ("CompoundMarkov",),
    "models.markov.surveys": ("RatingSurvey",),
    "models.seam": ("Survey",),
    "inference.backtest": ("backtest",),
    "inference.calibration": ("calibrate",),
    "inference.cross_validation": ("compare", "cross_validate", "loo"),
    "inference.diagnostics": ("ReliabilityWarning",),
    "inference.fit": ("Fit", "fit", "load"),
    "inference.predictive": ("prior_predictive",),
    "inference.prior_sensitivity": ("prior_sensitivity",),
    "decision.allocation": ("Allocation", "allocate_samples"),
    "decision.base": ("assess",),
    "decision.information": ("evpi", "evsi"),
    "decision.limits": ("FailurePressure", "MaximumDepth", "MinimumWall"),
    "decision.maintenance": ("MaintenanceDecision",),
    "decision.partial": ("evppi",),
    "decision.policies": ("FixedInterval", "LookAhead", "RiskThreshold", "ValueThreshold"),
    "decision.policy_simulation": ("next_inspections", "simulate_policy"),
    "decision.policy_value": ("normal_evsi",),
    "decision.pressure": ("failure_pressure",),
    "decision.renewal": ("RenewalDecision", "optimal_renewal"),
    "decision.repair": ("Action", "RepairDecision"),
    "decision.plan": ("Plan",),
    "decision.planning": ("plan",),
    "decision.sensitivity": ("sensitivity",),
    "decision.value": ("Value",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted(_MODULES)
__version__ = version("wearout")


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("wearout.plots")
    if name not in _MODULES:
        raise AttributeError(f"module 'wearout' has no attribute {name!r}")
    return getattr(import_module(f"wearout.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
