"""Whether jobs disturb each other, and whether their memory grows with the cycles."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr
import yaml

from benchmarks.tools import print_table

FILTERS = (
    "info_esrf",
    "krylov_getkf",
    "serial_esrf",
    "modulated_getkf",
    "randomized_getkf",
    "none",
)


def through_snakemake(name, cycles, cores, trials=2):
    """The seconds in the cycling loop and the peak megabytes of one filter's jobs at k = 10."""
    filters = dict.fromkeys(FILTERS) | {name: {"k": [10]}}
    cycled = {"trials": trials, "cycles": cycles, "burn_in": 0, "localization_length": 3}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.yaml").write_text(yaml.safe_dump({"cycled": cycled | {"filters": filters}}))
        command = [sys.executable, "-m", "info_esrf", "run", "cycled", f"--cores={cores}"]
        subprocess.run(
            [*command, "--configfile", "c.yaml"], cwd=folder, check=True, capture_output=True
        )
        records = Path(folder).glob("results/paper/benchmarks/cycled/*/*.tsv")
        megabytes = max(pd.read_csv(record, sep="\t")["max_rss"].item() for record in records)
        results = xr.load_dataset(Path(folder, "results/paper/cycled.nc"))
        return float(results["wall_time"].mean()), megabytes


def main():
    rows = []
    for name, cycles in (("info_esrf", 2000), ("randomized_getkf", 200)):
        (alone, megabytes), (paired, _) = (through_snakemake(name, cycles, c) for c in (1, 2))
        _, longer = through_snakemake(name, 5 * cycles, 1, trials=1)
        rows.append((f"{name}, {cycles} cycles", alone, paired, paired / alone, megabytes, longer))
    print_table(["job", "alone (s)", "two at once (s)", "ratio", "MB", "MB, 5× the cycles"], rows)


if __name__ == "__main__":
    main()
