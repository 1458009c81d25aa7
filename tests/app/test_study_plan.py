import pytest

import wearout as wo

TABLES = """
[[inspection]]
name = "Glance"
noise_sd = 3
cost = 0.009

[plan]
max_assets = 1
setup_cost = 0.02

[sensitivity]
vary = { noise_sd = [0.1, 1], failure_cost = [10, 40] }

[evsi]"""


def test_the_report_carries_the_plan_and_its_work_list(write_study, wearout, tmp_path):
    result = wearout("run", write_study(tmp_path, ("[evsi]", TABLES)))
    assert result.exit_code == 0
    assert "Inspect 1 of the 3 assets" in result.stdout
    worth = wo.read_table(tmp_path / "out" / "value_by_asset.csv").set_index("asset")["Scan: value"]
    work = wo.read_table(tmp_path / "out" / "work_list.csv")
    assert work[["asset", "technique"]].values.tolist() == [[worth.idxmax(), "Scan"]]
    assert len(wo.read_table(tmp_path / "out" / "sensitivity.csv")) == 4
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.index("The work list") < page.index("The inspection pays while")


def test_a_plan_to_inspect_nothing_is_not_overruled(write_study, wearout, tmp_path):
    result = wearout("run", write_study(tmp_path, ("[evsi]", "[plan]\nbudget = 0\n[evsi]")))
    assert "No campaign within the limits" in result.stdout
    assert not (tmp_path / "out" / "work_list.csv").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [('required = ["Z"]', "Z"), ('techniques = ["Scam"]', "Scan"), ("budgit = 3", "budget")],
)
def test_a_faulty_plan_is_refused_before_any_sampling(
    write_study, wearout, tmp_path, line, message
):
    result = wearout("validate", write_study(tmp_path, ("[evsi]", f"[plan]\n{line}\n[evsi]")))
    assert result.exit_code == 3
    assert message in result.stderr
