from info_esrf.experiments import illustrations
from info_esrf.pipeline.job import logged
from info_esrf.pipeline.storage import stamped, write_result

with logged(snakemake):
    seed = snakemake.params.seed
    dataset = getattr(illustrations, snakemake.wildcards.illustration)(seed)
    write_result(stamped(dataset, seed, {"seed": seed}), snakemake.output[0])
