from info_esrf.pipeline.drawing import draw_figure
from info_esrf.pipeline.job import logged
from info_esrf.pipeline.storage import open_results

with logged(snakemake):
    datasets = open_results(snakemake.input)
    draw_figure(snakemake.wildcards.figure, datasets, snakemake.output, **snakemake.params.style)
