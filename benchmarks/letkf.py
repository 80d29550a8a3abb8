"""One analysis of 10,000 variables and 1,000 observations, beside DAPPER's LETKF."""

import numpy as np
from dapper.da_methods.ensemble import local_analyses
from dapper.tools.localization import nd_Id_localization
from dapper.tools.matrices import CovMat
from threadpoolctl import threadpool_limits

import info_esrf as ie
from benchmarks.tools import print_table, side_by_side
from info_esrf.models.scattered import LOCALIZATION_LENGTH, OBSERVATION_VARIANCE, scattered_problem

PROBLEM = scattered_problem(100, 40, np.random.default_rng(0))
OBSERVED = PROBLEM.observation_matrix.indices
# DAPPER's set-up is done beforehand, while ours is timed with its neighbour search.
LOCALIZER = nd_Id_localization((100, 100), (4, 4), OBSERVED, periodic=False)
R = CovMat(np.full(len(OBSERVED), OBSERVATION_VARIANCE), "diag")
BATCHES, TAPERER = LOCALIZER(LOCALIZATION_LENGTH / 1.82, "x2y", "GC")  # its radius is length / 1.82


def letkf():
    members = PROBLEM.ensemble.copy()
    with threadpool_limits(1):  # as DAPPER sets for itself
        return local_analyses(
            members, members[:, OBSERVED], R, PROBLEM.observations, BATCHES, TAPERER
        )[0]


def ours():
    localization = ie.DistanceLocalization(PROBLEM.coordinates, LOCALIZATION_LENGTH)
    data = PROBLEM.ensemble, PROBLEM.observations, PROBLEM.observation_matrix
    return ie.analyze(*data, OBSERVATION_VARIANCE, localization).ensemble


def error(members):
    return np.sqrt(np.mean((members.mean(axis=0) - PROBLEM.truth) ** 2))


if __name__ == "__main__":
    theirs, own = side_by_side([letkf, ours], rounds=7)
    rows = [
        ("forecast", error(PROBLEM.ensemble), "", ""),
        ("DAPPER's LETKF, 4×4 batches", error(letkf()), theirs, 1),
        ("InfoESRF()", error(ours()), own, theirs / own),
    ]
    print_table(["n = 10,000, d = 1,000", "RMSE", "seconds", "speed"], rows)
