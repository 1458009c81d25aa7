import re
import tomllib
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import wearout as wo
from wearout.study import read_study
from wearout.study_draft import _toml

LIMIT = 'thickness = { column = "Minimum" }'


def faults(study):
    with pytest.raises(wo.InputError) as caught:
        read_study(study)
    return str(caught.value)


def test_keys_mirror_the_python_arguments(tmp_path, write_study):
    prior = 'rate_mean = { distribution = "Normal", mu = 0, sigma = 2 }'
    study = read_study(write_study(tmp_path, ("rate_mean = 0.2", prior)))
    priors = {"rate_mean": {"distribution": "Normal", "mu": 0, "sigma": 2}, "rate_sd": 0.1}
    columns = {"asset": "Tag", "time": "Year", "thickness": "Wall"}
    model = wo.CorrosionRates(tmp_path / "readings.csv", **columns, noise_sd=0.5, priors=priors)
    assert study.model.spec == model.spec
    assert study.model.records.equals(model.records)
    assert isinstance(study.decision.limit, wo.MinimumWall)
    assert study.decision.limit.thickness.to_dict() == {"A": 6, "B": 5, "C": 4}
    assert study.proposals[0].survey.noise_sd == 0.1


def test_amounts_come_from_another_file_scaled_and_filled(tmp_path, write_study):
    (tmp_path / "walls.csv").write_text("Line;Nominal\nc;9,5\na;12,0\nZ;1,0\n")
    column = 'file = "walls.csv", asset = "Line", column = "Nominal", times = 0.5'
    study = write_study(tmp_path, (LIMIT, f"thickness = {{ {column}, otherwise = 3 }}"))
    assert read_study(study).decision.limit.thickness.to_dict() == {"A": 6, "B": 3, "C": 4.75}
    study = write_study(tmp_path, (LIMIT, f"thickness = {{ {column} }}"))
    assert "no value for these assets: B" in faults(study)


def test_a_column_must_hold_one_value_for_an_asset(tmp_path, write_study):
    message = faults(write_study(tmp_path, ('column = "Repair"', 'column = "Wall"')))
    assert "'Wall'" in message
    assert "differs within one asset" in message


def test_wide_files_and_updates_join_the_records(tmp_path, write_study):
    (tmp_path / "wide.csv").write_text("Tag,first,second\nA,6.5,6.4\nB,9.4,9.3\n")
    stack = 'columns = { first = 2021, second = 2022 }, time = "Year", value = "Wall"'
    update = f'[[update]]\nnew = {{ file = "wide.csv", stack_campaigns = {{ {stack} }} }}\n[fit]'
    study = read_study(write_study(tmp_path, ("[fit]", update)))
    assert [(name, n.added) for name, n in study.campaigns] == [
        ("readings.csv", 6),
        ("wide.csv", 4),
    ]
    assert study.model.now == 2022


def test_all_faults_come_at_once_with_the_valid_keys(tmp_path, write_study):
    edits = [
        ("time =", "tiem ="),
        ("draws = 50", 'draws = "many"'),
        ("failure_cost = 20", ""),
        (LIMIT, "thicknes = 3"),
        ("noise_sd = 0.1", "noise = 0.1"),
        ("[evsi]", "[evis]"),
    ]
    message = faults(write_study(tmp_path, *edits))
    for expected in [
        "study.toml: [model] Unknown key 'tiem'. Did you mean 'time'?",
        "rate_distribution",
        "[fit] `draws` must be a whole number",
        "[decision] needs `failure_cost`",
        "`limit`: Unknown key 'thicknes'",
        "[[inspection]] 1: Unknown key 'noise'",
        "Unknown table 'evis'",
    ]:
        assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"CorrosionRates"', '"read_table"', "Unknown type"),
        ('"CorrosionRates"', '"os.system"', "Unknown type"),
        ('"CorrosionRates"', '"CorrosionRates.restore"', "Unknown type"),
        ('"CorrosionRates"', '"RepairDecision"', "Unknown type"),
        (LIMIT, 'type = "Inspection"', "Unknown type"),
        ("noise_sd = 0.5", 'covariates = "open(Wall)"', "open"),
        ("format = 1", "format = 2", "upgrade wearout"),
        ('"readings.csv"', '"absent.csv"', "There is no file"),
        (f"[decision.limit]\n{LIMIT}", "", "needs a `limit`"),
        (LIMIT, "depth = 3", "give `wall=`"),
        ("cost = 0.01", "delay = 6", "after the decision"),
        ("cost = 0.01", 'assets = ["Q"]', "Q"),
        ("cost = 0.01", 'assets = ["A", "a"]', "only once"),
        ('folder = "out"', 'folder = "."', "could overwrite"),
        ('folder = "out"', 'folder = "readings.csv"', "is a file"),
    ],
)
def test_refusals(tmp_path, write_study, old, new, expected):
    assert expected in faults(write_study(tmp_path, (old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad_opens(tmp_path, write_study, encoding):
    study = write_study(tmp_path)
    study.write_text(study.read_text(), encoding=encoding, newline="\r\n")
    assert read_study(study).decision.years == 5


def assert_refused_or_faithful(study):
    """Any other exception fails the test."""
    with suppress(wo.InputError):
        read = read_study(study)
        written = tomllib.loads(study.read_text())
        assert read.settings.draws == written.get("fit", {}).get("draws", 1000)
        if "decision" in written:
            assert read.decision.years == written["decision"]["years"]
            assert np.isfinite(
                read.decision.stakes(read.model, read.decision.question(read.model)).fixed
            ).all()
        return True
    return False


def test_any_damage_to_the_bytes_is_refused_or_harmless(tmp_path, write_study):
    study, rng, opened = write_study(tmp_path), np.random.default_rng(1), 0
    whole = study.read_bytes()
    for _ in range(40):
        at, lost = rng.integers(len(whole)), rng.choice([0, 1, 5, 1000])
        study.write_bytes(whole[:at] + rng.bytes(rng.integers(2)) + whole[at + lost :])
        opened += assert_refused_or_faithful(study)
    assert 0 < opened < 40


ODD = [
    *("true", "-1", "0", "1e308", "nan", "9" * 30, '""', '"Wall"', '"\\u0000"', f'"{"x" * 300}"'),
    *("[]", "[1, 2]", '[["A"]]', "[{}]", "{}", "{ a = 1 }", "{ column = 1 }", "{ file = 1 }"),
    *("{ top = true }", "{ distribution = [] }", str(date(2020, 1, 1)), "07:30:00"),
]


def odd_studies(document):
    """The text of `document` with each key in turn, at any depth, given each odd value."""

    def variants(value):
        yield "@odd@"
        if isinstance(value, dict):
            yield from (value | {key: new} for key, old in value.items() for new in variants(old))
        elif isinstance(value, list):
            yield from ([new] for new in variants(value[0]))

    document["model"] |= {"units": "mm", "group": "Circuit", "bias": 0}
    document["decision"] |= {"start": 2020, "type": "RepairDecision"}
    document["inspection"][0] |= {"assets": ["A"], "delay": 0}
    document["update"] = [{"new": {"file": "readings.csv", "delimiter": ","}, "units": "mm"}]
    for changed in list(variants(document))[1:]:
        if "@odd@" not in str(changed["update"]):
            del changed["update"]  # it would double the time taken
        text = "\n".join(f"{key} = {_toml(value)}" for key, value in changed.items())
        yield from (text.replace('"@odd@"', odd) for odd in ODD)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cases", [40, pytest.param(300, marks=pytest.mark.slow)])
def test_any_odd_value_is_refused_or_harmless(tmp_path, write_study, cases):
    study = write_study(tmp_path)
    texts = list(odd_studies(tomllib.loads(study.read_text())))
    opened = []
    for i in np.random.default_rng(2).permutation(len(texts))[:cases]:
        study.write_text(texts[i])
        opened.append(assert_refused_or_faithful(study))
    print(f"{len(opened)} odd studies: {sum(opened)} opened, and the rest were refused")
    assert 0 < sum(opened) < len(opened)


def test_the_manual_s_study_is_valid(tmp_path, wearout):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text()
    wo.offshore_readings().to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "study.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    assert wearout("validate", tmp_path / "study.toml").exit_code == 0
