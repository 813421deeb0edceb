"""StepMix's bootstrap likelihood-ratio test of a saved array, timed. It needs only StepMix.

Arguments: the array's file, the job as JSON, and the file for the answer.
"""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np


def main(table: str, job: str, answer: str) -> None:
    from stepmix import StepMix
    from stepmix.bootstrap import blrt

    values, given = np.load(table), json.loads(job)
    options = {name: given[name] for name in ("measurement", "n_init", "random_state")}
    pair = (StepMix(given["n_components"] + more, progress_bar=0, **options) for more in (0, 1))
    before = time.process_time()
    p_value = blrt(*pair, values, n_repetitions=given["n_bootstrap"])
    seconds = time.process_time() - before
    found = {"seconds": seconds, "p_value": float(p_value), "version": version("stepmix")}
    Path(answer).write_text(json.dumps(found), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
