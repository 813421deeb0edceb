"""The methods paragraph says what the run did, and nothing else."""

import pytest

RUNS = {
    "fit birds.csv --exclude species --clusters 1-3": [
        "chosen from 1 to 3 by the maximum integrated",
        "2 clusters of 24 and 16 observations",
    ],
    "fit birds.csv --truth species --clusters 2 --criterion bic --weights eggs --outcome tail": [
        "fixed at 2",
        "selected by the Bayesian information criterion",
        "2 clusters of 24 and 16 observations",
        "(species) was 1.00",
        "weights in eggs",
        "BCH",
    ],
    "auto birds.csv --exclude species --adjust tail --prepare log --permutations 3 --resamples 2": [
        "adjusted for tail",
        "to ln(1 + x",
        "chosen by the maximum integrated",
        "2 clusters of 24 and 16 observations",
        "all clusters were separated",
        "Against 3 tables",
    ],
    "fit birds.csv --exclude species --clusters 1": ["fixed at 1", "No clusters were found"],
}


@pytest.mark.parametrize("command", RUNS)
def test_each_run_has_its_own(cli, command):
    text = cli(f"{command} --starts 4 --json").json["methods"]
    phrases = {phrase for each in RUNS.values() for phrase in each}
    assert {phrase for phrase in phrases if phrase in text} == set(RUNS[command]), text
