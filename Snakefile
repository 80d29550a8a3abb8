# The experiments of Armstrong and Grooms (arXiv:2503.00253). See docs/pipeline.md.

from pathlib import Path

from snakemake.utils import min_version

min_version("9.19")


configfile: Path(workflow.basedir, "config/config.yaml")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/hooks.smk"
include: "workflow/rules/trials.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/targets.smk"


rule all:
    """The paper: every figure, and the claims."""
    default_target: True
    input:
        paper_figures(),
        rules.judge_claims.output,
