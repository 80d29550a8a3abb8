# The validated configuration, and the functions that the rules look things up with.

import json
import re
import subprocess
import sys
from pathlib import Path

from info_esrf.pipeline import budgets, outputs
from info_esrf.pipeline.config_files import read_config_file, validate
from info_esrf.pipeline.fingerprint import fingerprint
from info_esrf.pipeline.stages import plan_stages

try:
    for file in workflow.overwrite_configfiles:
        read_config_file(file)  # Snakemake lets a duplicate key pass
    SETTINGS = validate(config)
except ValueError as error:
    sys.exit(f"Error in the configuration:\n{error}")

ROOT = Path(workflow.basedir)
ENVIRONMENT = ROOT / "envs/environment.yaml"
RESULTS = f"results/{SETTINGS.name}"
STAGES = plan_stages(SETTINGS)
FULL_SCALE = plan_stages(validate(read_config_file(ROOT / "config/config.yaml")))
TUNINGS = [STAGES[name].tuning for name in outputs.EXPERIMENTS if STAGES[name].tuning]


def one_of(names):
    return "|".join(re.escape(name) for name in names)


def datasets(names, folder=RESULTS):
    return [f"{folder}/{name}.nc" for name in names]


def tuning_file(wildcards):
    return datasets(filter(None, [STAGES[wildcards.stage].tuning]))


def trial_job(wildcards):
    return json.dumps(STAGES[wildcards.stage].job(wildcards.case), sort_keys=True)


def trial_files(wildcards):
    stage = STAGES[wildcards.stage]
    return expand(
        f"{RESULTS}/trials/{stage.name}/{{case}}/{{trial}}.nc",
        case=stage.cases,
        trial=range(stage.trials),
    )


def stage_description(wildcards):
    return STAGES[wildcards.stage].description(FULL_SCALE[wildcards.stage])


def trial_budget(wildcards):
    return STAGES[wildcards.stage].cases[wildcards.case].budget


def aggregation_budget(wildcards):
    cycles = SETTINGS.cycled.cycles if wildcards.stage == "cycled" else 0
    return budgets.aggregation(len(trial_files(wildcards)), cycles)


def reader_budget(wildcards):
    """For the jobs that load whole result files."""
    stage = STAGES["cycled"]
    return budgets.aggregation(len(stage.cases) * stage.trials, SETTINGS.cycled.cycles)


def asking_for(budget_of):
    """A rule's resources, which grow with each attempt."""
    return {
        "mem_mb": lambda wildcards, attempt: budget_of(wildcards).mem_mb(attempt),
        "runtime": lambda wildcards, attempt: budget_of(wildcards).runtime(attempt),
    }


def figure_data(wildcards):
    if wildcards.figure == "tuning" and TUNINGS:
        return datasets(TUNINGS)
    return datasets(outputs.FIGURES[wildcards.figure])


def reference_figure_data(wildcards):
    return datasets(outputs.FIGURES[wildcards.figure], "results/reference")


def figure_code(wildcards):
    return fingerprint(outputs.figure_module(wildcards.figure))


def figure_files(figures):
    return expand(f"{RESULTS}/figures/{{name}}.{{suffix}}", name=figures, suffix=["pdf", "png"])


def paper_figures():
    """A run whose lengths are both fixed has no tuning to draw."""
    return figure_files([name for name in outputs.PAPER_FIGURES if name != "tuning" or TUNINGS])


def reference_datasets():
    files = datasets(outputs.CLAIM_DATASETS, ROOT / "results/reference")
    return files if all(Path(file).is_file() for file in files) else []
