from info_esrf.pipeline.job import logged
from info_esrf.pipeline.warm_up import compile_kernels

with logged(snakemake):
    compile_kernels()
