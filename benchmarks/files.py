"""``info-esrf assimilate`` on a million-value, 40-member file with 100,000 observations."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.tools import print_table, run_module
from info_esrf.models.scattered import scattered_problem


def write_inputs(folder):
    """A grid of 0.05°, observed between its points so that each row of H has four entries."""
    rng = np.random.default_rng(0)
    problem, degrees = scattered_problem(1000, 40, rng), 0.05 * np.arange(1000)
    grid = {"lat": degrees - 25, "lon": degrees}
    values = problem.ensemble.reshape(40, 1000, 1000).astype("f4")
    xr.Dataset({"t": (("member", *grid), values)}, grid).to_netcdf(folder / "ensemble.nc")
    points = {name: ("row", rng.uniform(axis[0], axis[-1], 100_000)) for name, axis in grid.items()}
    observed = xr.DataArray(problem.truth.reshape(1000, 1000), grid).interp(points)
    table = pd.DataFrame({name: observed[name] for name in grid})
    table = table.assign(value=observed.values + rng.normal(0, 0.5, 100_000), error_std=0.5)
    table.to_csv(folder / "obs.csv", index=False)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        seconds, megabytes = run_module(
            *("info_esrf", "assimilate", folder / "ensemble.nc"),
            *("--observations", folder / "obs.csv", "--output", folder / "analysis.nc"),
            *("--length", "28km"),  # five grid points
            quiet=False,
        )
    print()
    print_table(["", "seconds", "peak GB"], [("the whole command", seconds, megabytes / 1e3)])


if __name__ == "__main__":
    main()
