"""The HTML report, and the CSV tables beside it.

`page.py` writes it, and `general.py` holds the sections that every model has. A family of models
adds its own in a module named after `Model.family`, as `corrosion.py` does, with either or both of:

    def sections(analysis: Analysis) -> Iterable[Section]: ...
    EXTRAS = {"renewal": renewal}

`sections` are always shown. An extra runs when the study has a table of its name, as
`renewal(analysis, **table)`, and returns a `Section`. The table's keys are checked against the
function's signature before any sampling, and `{column = ...}` arrives as a Series by asset.
Warnings issued on the way are carried to the top of the report.
"""
