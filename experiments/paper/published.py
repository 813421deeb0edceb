"""The figures that Marbac and Sedki report, to be set beside ours. No result is taken from here."""

SIZES = (50, 100, 200, 400, 800)

# By shape, then by ε and criterion: for each of SIZES, the percentage of 100 samples in which
# the true number of clusters was chosen, and in which the true model was.
CRITERIA = {
    "gaussian": {
        (1.26, "bic"): [(95, 85), (100, 99), (100, 100), (100, 100), (100, 100)],
        (1.26, "icl"): [(85, 72), (98, 95), (100, 97), (100, 97), (100, 99)],
        (1.26, "micl"): [(86, 73), (98, 94), (100, 97), (100, 98), (100, 99)],
        (1.05, "bic"): [(85, 77), (99, 94), (100, 98), (100, 99), (100, 100)],
        (1.05, "icl"): [(45, 42), (69, 62), (98, 94), (100, 99), (100, 100)],
        (1.05, "micl"): [(50, 45), (69, 62), (99, 96), (100, 99), (100, 100)],
        (0.85, "bic"): [(46, 32), (73, 69), (98, 94), (100, 99), (100, 100)],
        (0.85, "icl"): [(9, 7), (15, 13), (12, 9), (27, 26), (31, 31)],
        (0.85, "micl"): [(10, 8), (16, 15), (13, 11), (31, 30), (35, 35)],
    },
    "uniform": {
        (1.26, "bic"): [(79, 75), (80, 79), (48, 48), (0, 0), (0, 0)],
        (1.26, "icl"): [(100, 96), (100, 98), (100, 100), (100, 99), (97, 97)],
        (1.26, "micl"): [(100, 95), (100, 98), (100, 100), (100, 99), (96, 96)],
        (1.05, "bic"): [(86, 83), (83, 80), (49, 48), (4, 4), (0, 0)],
        (1.05, "icl"): [(100, 91), (100, 95), (100, 98), (99, 98), (99, 98)],
        (1.05, "micl"): [(100, 92), (100, 99), (100, 98), (98, 98), (99, 98)],
        (0.85, "bic"): [(80, 78), (72, 71), (36, 36), (0, 0), (0, 0)],
        (0.85, "icl"): [(97, 87), (100, 96), (100, 98), (99, 97), (97, 97)],
        (0.85, "micl"): [(97, 92), (100, 98), (100, 98), (99, 97), (97, 97)],
    },
}
CRITERIA_REPLICATES = 100

# By (rows, relevant variables, variables, ε), then by method: means over 25 samples.
SCENARIO_MEASURES = ("nrv", "rrr", "rir", "ari", "seconds")
SCENARIOS: dict[tuple[int, int, int, float], dict[str, tuple[float, ...]]] = {
    (30, 5, 25, 0.6): {
        "micl": (1.28, 0.08, 0.95, 0.01, 0.42),
        "sparse_kmeans": (8.28, 0.38, 0.68, 0.06, 1.78),
        "stepwise_forward": (3.96, 0.15, 0.84, 0.06, 1.15),
        "stepwise_backward": (11.00, 0.42, 0.55, 0.03, 1.30),
    },
    (30, 5, 25, 1.7): {
        "micl": (5.40, 1.00, 0.98, 0.66, 0.47),
        "sparse_kmeans": (12.88, 0.96, 0.59, 0.59, 1.70),
        "stepwise_forward": (3.28, 0.15, 0.87, 0.13, 0.97),
        "stepwise_backward": (10.64, 0.58, 0.61, 0.37, 49.01),
    },
    (300, 5, 25, 1.7): {
        "micl": (5.00, 1.00, 1.00, 0.86, 16.21),
        "sparse_kmeans": (25.00, 1.00, 0.00, 0.87, 7.97),
        "stepwise_forward": (5.52, 0.96, 0.96, 0.82, 6.42),
        "stepwise_backward": (5.64, 1.00, 0.97, 0.86, 30.65),
    },
    (300, 5, 100, 1.7): {
        "micl": (5.00, 1.00, 1.00, 0.88, 73.36),
        "sparse_kmeans": (100.00, 1.00, 0.00, 0.89, 21.22),
        "stepwise_forward": (6.96, 0.92, 0.97, 0.81, 38.05),
    },
    (300, 50, 500, 1.7): {
        "micl": (50.04, 1.00, 1.00, 1.00, 48.37),
        "sparse_kmeans": (500.00, 1.00, 0.00, 1.00, 83.49),
    },
}
SCENARIO_REPLICATES = 25

# The mean, least and greatest number of the 50 starts that reached the best optimum.
OCCURRENCES: dict[tuple[int, int, int, float], tuple[int, int, int]] = {
    (30, 5, 25, 0.6): (13, 1, 35),
    (30, 5, 25, 1.7): (17, 4, 31),
    (300, 5, 25, 1.7): (31, 9, 45),
    (300, 5, 100, 1.7): (19, 8, 28),
    (300, 50, 500, 1.7): (45, 10, 48),
}

# By whether the number of clusters is known or chosen, data set and method.
BENCHMARK_MEASURES = ("n_components", "nrv", "ari", "bic", "seconds")
BENCHMARKS: dict[tuple[str, str, str], tuple[float | None, ...]] = {
    ("known", "banknote", "micl"): (2, 5, 0.96, -968, 2.1),
    ("known", "banknote", "sparse_kmeans"): (2, 6, 0.96, None, 2.3),
    ("known", "banknote", "stepwise_forward"): (2, 4, 0.98, -1009, 1.6),
    ("known", "coffee", "micl"): (2, 5, 1.00, -522, 0.1),
    ("known", "coffee", "sparse_kmeans"): (2, 12, 1.00, None, 0.9),
    ("known", "coffee", "stepwise_forward"): (2, 5, 1.00, -555, 0.7),
    ("known", "wine", "micl"): (3, 11, 0.87, -3538, 5.4),
    ("known", "wine", "sparse_kmeans"): (3, 13, 0.85, None, 2.4),
    ("known", "wine", "stepwise_forward"): (3, 5, 0.73, -3769, 1.5),
    ("known", "cancer", "micl"): (2, 15, 0.75, 2189, 50),
    ("known", "cancer", "sparse_kmeans"): (2, 30, 0.70, None, 17),
    ("known", "cancer", "stepwise_forward"): (2, 17, 0.65, 2569, 62),
    ("known", "golub", "micl"): (2, 553, 0.79, -90348, 34),
    ("known", "golub", "sparse_kmeans"): (2, 3051, 0.11, None, 54),
    ("known", "golub", "stepwise_forward"): (2, 10, 0.00, -95255, 258),
    ("chosen", "banknote", "micl"): (3, 6, 0.61, -926, None),
    ("chosen", "banknote", "stepwise_forward"): (5, 4, 0.40, -978, None),
    ("chosen", "coffee", "micl"): (2, 5, 1.00, -522, None),
    ("chosen", "coffee", "stepwise_forward"): (3, 6, 0.38, -521, None),
    ("chosen", "wine", "micl"): (4, 11, 0.67, -3502, None),
    ("chosen", "wine", "stepwise_forward"): (4, 6, 0.72, -3739, None),
    ("chosen", "cancer", "micl"): (6, 13, 0.21, 4192, None),
    ("chosen", "cancer", "stepwise_forward"): (6, 15, 0.23, 4861, None),
    ("chosen", "golub", "micl"): (2, 553, 0.79, -90348, None),
    ("chosen", "golub", "stepwise_forward"): (6, 8, 0.00, -95098, None),
}

OPTIMUM_MEASURES = ("occurrence", "micl", "icl")
OPTIMA = {
    "banknote": (48, -1009.2, -1009.2),
    "coffee": (27, -644.1, -644.1),
    "wine": (11, -3715.7, -3715.8),
    "cancer": (48, -7963.5, -8064.1),
    "golub": (6, -103858.8, -103858.8),
}
