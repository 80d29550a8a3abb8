"""The products that block CG needs to match the published InFo-ESRF on the paper's 1-D case."""

import numpy as np

import info_esrf as ie
from benchmarks.tools import print_table
from info_esrf.experiments.solver_study import make_problem, measure
from info_esrf.models.gaussian import GaussianRing

TRIALS = 20


def main():
    published = {
        "nodes": 4,
        "ritz_vectors": 20,
        "spectrum_bound": GaussianRing().largest_eigenvalue,
    }
    methods = {
        "published: Q = 4, p = 20, 2 steps": ie.InfoESRF(solver="pcg", iterations=2, **published),
        **{f"block CG, {n} steps": ie.InfoESRF(solver="block_cg", iterations=n) for n in (2, 3, 4)},
    }
    rng, measured = np.random.default_rng(0), []
    for _ in range(TRIALS):
        problem = make_problem("ring", 2000, 20, 12.0, rng)
        exact = ie.ExactGETKF().update(problem, rng)
        measured.append([measure(problem, method, exact, rng)[:3] for method in methods.values()])
    means = np.mean(measured, axis=0)
    rows = [(name, *row, row[2] / means[0, 2]) for name, row in zip(methods, means, strict=True)]
    header = [f"means of {TRIALS} trials", "perturbation error", "mean error", "products", "share"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
