import json

from info_esrf.pipeline.aggregate import aggregate
from info_esrf.pipeline.job import logged
from info_esrf.pipeline.storage import open_result, write_result

with logged(snakemake):
    tuning = open_result(snakemake.input.tuning[0]) if snakemake.input.tuning else None
    dataset = aggregate(json.loads(snakemake.params.stage), snakemake.input.trials, tuning)
    write_result(dataset, snakemake.output[0])
