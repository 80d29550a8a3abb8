# The NetCDF files.


rule aggregate_trials:
    input:
        trials=trial_files,
        tuning=tuning_file,
    output:
        f"{RESULTS}/{{stage}}.nc",
    log:
        f"{RESULTS}/logs/aggregate/{{stage}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/aggregate/{{stage}}.tsv"
    wildcard_constraints:
        stage=one_of(STAGES),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **asking_for(aggregation_budget),
    params:
        stage=stage_description,
        code=fingerprint("info_esrf.pipeline.aggregate"),
    script:
        "../scripts/aggregate_trials.py"


rule compute_illustration:
    output:
        f"{RESULTS}/{{illustration}}.nc",
    log:
        f"{RESULTS}/logs/illustrate/{{illustration}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/illustrate/{{illustration}}.tsv"
    wildcard_constraints:
        illustration=one_of(outputs.ILLUSTRATIONS),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **asking_for(lambda wildcards: budgets.Budget(seconds=5)),
    params:
        seed=SETTINGS.seed,
        code=fingerprint("info_esrf.experiments.illustrations"),
    script:
        "../scripts/compute_illustration.py"
