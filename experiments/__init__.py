"""The paper's experiments and rivals, run with ``python -m experiments experiment=NAME``."""
