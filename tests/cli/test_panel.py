"""--panel, and predicting with what it saves."""

from pathlib import Path

import pandas as pd


def test_a_panel_is_saved_and_predicts_from_its_own_columns(cli, birds):
    record = cli("auto birds.csv --truth species --starts 4 --panel --out out --json").json
    found, curve = record["panel"], pd.read_csv("out/panel.csv")
    assert found["reached"] and found["agreement"] == found["curve"][len(found["variables"]) - 1]
    assert curve["variable"][curve["in_panel"]].tolist() == found["variables"]
    assert record["command"].endswith("--panel")

    birds[found["variables"]].to_csv("few.csv")
    labels = cli("predict out/panel.safetensors few.csv --id sample").csv()
    pd.testing.assert_frame_equal(labels, pd.read_csv("out/labels.csv")[["id", "cluster"]])
    assert "only predicts" in cli("impute out/panel.safetensors few.csv").err

    assert (
        "No panel. There is one cluster" in cli("fit birds.csv --clusters 1 --panel --out out").out
    )
    assert not list(Path("out").glob("panel.*"))
