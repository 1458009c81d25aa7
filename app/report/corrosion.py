"""The report's sections for the corrosion models."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from wearout.analysis import Analysis
from wearout.plots import corrosion as plots
from wearout.report.parts import Chart, Section, Table
from wearout.report.policies import policies
from wearout.report.recommendation import count

#: The horizon of the forecasts, in years, when the study has no decision to set one.
DEFAULT_YEARS = 10.0
EXTRAS = {"policies": policies}


def sections(analysis: Analysis) -> Iterator[Section]:
    fit, decision = analysis.fit, analysis.decision
    years = DEFAULT_YEARS if decision is None else decision.years
    start = None if decision is None else decision.start
    rates = fit.thin(500).rates().sort_values("mean", ascending=False)
    ranked, which = rates, "that corrode fastest"
    if decision is not None:
        ranked, which = analysis.ranked(), "with most at stake"
    figure = plots.wall_forecast(
        fit, years, assets=ranked.index[:6], limit=getattr(decision, "limit", None), start=start
    )
    forecast = plots.forecast_summary(fit, years, start=start).loc[ranked.index]
    measure = fit.model.spec["layout"]["measure"]
    caption = f"The true {measure} in mm after {count(years, 'year')}."
    if measure == "thickness" and (forecast["q05"] < 0).any():
        caption += " Below zero, the wall has corroded through."
    yield Section(
        "Forecasts",
        [
            Chart(figure, f"The true {measure}, free of reading error, of the assets {which}."),
            Table(forecast, caption, "forecast"),
        ],
    )

    parts: list[Any] = [
        Chart(
            plots.shrinkage(fit),
            "A few noisy readings give a wild slope. The model draws each asset's rate toward "
            "those of its fellows, the more so the less its own readings say.",
        ),
        Table(rates, "Rates in mm/year, fastest first. Apparent is the readings' slope.", "rates"),
    ]
    if len(imputed := fit.imputed()):
        parts.append(Table(imputed, f"The {measure} in mm where a reading is blank.", "imputed"))
    yield Section("Corrosion rates", parts)
