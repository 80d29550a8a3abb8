import json

from info_esrf.pipeline.job import logged
from info_esrf.pipeline.storage import open_result
from info_esrf.pipeline.trials import resolved, run_trial, write_trial

with logged(snakemake):
    tuning = open_result(snakemake.input.tuning[0]) if snakemake.input.tuning else None
    job = resolved(json.loads(snakemake.params.job), int(snakemake.wildcards.trial), tuning)
    write_trial(run_trial(job, snakemake.threads), job, snakemake.output[0])
