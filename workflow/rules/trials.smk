# The trials of every stage. They differ in their job, which info_esrf.pipeline.stages gives.


rule run_single_cycle_trial:
    input:
        tuning=tuning_file,
    output:
        f"{RESULTS}/trials/{{stage}}/{{case}}/{{trial}}.nc",
    log:
        f"{RESULTS}/logs/{{stage}}/{{case}}/{{trial}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/{{stage}}/{{case}}/{{trial}}.tsv"
    wildcard_constraints:
        stage="single_cycle|single_cycle_2d",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **asking_for(trial_budget),
    params:
        job=trial_job,
    script:
        "../scripts/run_trial.py"


use rule run_single_cycle_trial as run_single_cycle_tuning_trial with:
    wildcard_constraints:
        stage="single_cycle_tuning|single_cycle_2d_tuning",


use rule run_single_cycle_trial as run_cycled_tuning_trial with:
    wildcard_constraints:
        stage="cycled_tuning|joint_search|joint_tuning",


use rule run_single_cycle_trial as run_cycled_trial with:
    wildcard_constraints:
        stage="cycled",


use rule run_single_cycle_trial as run_solver_trial with:
    wildcard_constraints:
        stage="solvers",
