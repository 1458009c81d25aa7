"""Write the report as one HTML file that needs nothing else, with its tables as CSV."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

import wearout
from wearout.analysis import Analysis
from wearout.data.atomic import write_atomically
from wearout.data.export import write_csv
from wearout.report import general
from wearout.report.parts import Chart, Section, Table, family_extras, family_module
from wearout.report.recommendation import percent, recommend

REPORT = "report.html"
_HEADINGS = {
    "p_failure": "Chance of failure",
    "p_change": "Chance the action changes",
    "q05": "5%",
    "q50": "Median",
    "q95": "95%",
    "mean_sd": "Sd of the mean",
    "mean_q05": "Mean, 5%",
    "mean_q95": "Mean, 95%",
    "mcse": "± Monte Carlo",
    "gain": "Gain of the plan",
    "gain_mcse": "± on the gain",
    "allowed": "Within the limits",
    "break_even": "Break-even price",
}


def gather_sections(analysis: Analysis) -> list[Section]:
    """The decision first, then the family's forecasts and extras, then the grounds for trust."""
    family = analysis.fit.model.family
    own = getattr(family_module(family), "sections", lambda _: ())
    extras = family_extras(family)
    return [
        *general.decision_sections(analysis),
        *own(analysis),
        *(extras[name](analysis, **table) for name, table in analysis.study.extras.items()),
        *general.grounds(analysis),
    ]


def write_report(
    analysis: Analysis, folder: Path, warnings: Callable[[], Sequence[str]] = tuple
) -> list[Path]:
    """Write the report and its tables into `folder`, and return their paths, the report first.

    `warnings` is called last, so that it can include those that making the sections gave.
    """
    sections = gather_sections(analysis)
    shown = [(one.title, [_shown(part) for part in one.parts]) for one in sections]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=analysis.study.output.title,
        model=type(analysis.fit.model).__name__,
        study=analysis.study.path.name,
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        version=wearout.__version__,
        check=analysis.fit.check(),
        recommendation=recommend(analysis),
        warnings=list(dict.fromkeys([*analysis.fit.check().warnings, *warnings()])),
        sections=shown,
    )
    written = [folder / REPORT]
    # A table of an earlier run, such as a work list, must not pass for one of this run.
    earlier = written[0].read_text("utf-8", "replace") if written[0].is_file() else ""
    for name in re.findall(r'<a href="(\w+\.csv)">', earlier):
        (folder / name).unlink(missing_ok=True)
    for name, frame in _files(sections):
        written.append(folder / f"{name}.csv")
        write_csv(frame, written[-1])
    write_atomically(written[0], page.encode())
    return written


def _files(sections: Sequence[Section]) -> Iterator[tuple[str, pd.DataFrame]]:
    for part in (part for section in sections for part in section.parts):
        if isinstance(part, Table) and part.file:
            yield part.file, part.frame


def _shown(part: str | Chart | Table | Mapping[str, str]) -> dict[str, Any]:
    if isinstance(part, Chart):
        # A bitmap has the same size however many points are drawn.
        image = io.BytesIO()
        part.figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
        data = base64.b64encode(image.getvalue()).decode()
        return {"kind": "chart", "data": data, "caption": part.caption}
    if isinstance(part, Table):
        return {"kind": "table", **_table(part)}
    if isinstance(part, Mapping):
        return {"kind": "facts", "facts": list(part.items())}
    return {"kind": "text", "text": part}


def _table(table: Table) -> dict[str, Any]:
    head = table.frame.head(table.rows)
    labels = head.index.nlevels if any(head.index.names) else 0
    if labels:
        head = head.reset_index(allow_duplicates=True)
    columns = [
        [str(label) for label in column] if i < labels else _cells(str(name), column)
        for i, (name, column) in enumerate(head.items())
    ]
    return {
        "headings": [_heading(str(name)) for name in head.columns],
        "numeric": [i >= labels and kind.kind in "fiu" for i, kind in enumerate(head.dtypes)],
        "rows": list(zip(*columns, strict=True)),
        "total": len(table.frame),
        "caption": table.caption,
        "file": table.file,
    }


def _heading(name: str) -> str:
    if name.startswith("cost_"):
        return f"Cost if: {name.removeprefix('cost_').replace('_', ' ')}"
    return _HEADINGS.get(name, name[:1].upper() + name[1:].replace("_", " "))


def _cells(name: str, column: pd.Series) -> list[str]:
    def text(value: Any) -> str:
        if pd.isna(value):
            return "–"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, float):
            return str(value)
        if name.startswith("p_"):
            return percent(value)
        if abs(value) >= 100 or value == 0:
            return f"{value:,.0f}".replace("inf", "∞")
        return f"{value:#.3g}".rstrip(".")

    return [text(value) for value in column]
