"""What the Snakemake rules call: the jobs of a configuration, and their files."""
