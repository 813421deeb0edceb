"""Fit one pickled table with its arguments. A version that refuses them gives no figures."""

import json
import pickle
import sys
import time
from pathlib import Path

from gpuvarsel import InputError, VarSelMixture


def main(table: str, job: str, answer: str) -> None:
    (X, arguments, weights), asked = pickle.loads(Path(table).read_bytes()), json.loads(job)
    model = VarSelMixture(**arguments, device=asked["device"], random_state=asked["seed"])
    start, fit = time.process_time(), dict.fromkeys(("micl", "cpu_seconds"))
    try:
        model.fit(X, **({} if weights is None else {"sample_weight": weights}))
        fit = {"micl": float(model.micl_), "cpu_seconds": time.process_time() - start}
    except (InputError, TypeError) as error:
        print(error, file=sys.stderr)
    Path(answer).write_text(json.dumps(fit), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
