# Give your account and partition with --default-resources; see docs/cluster.md.
executor: slurm
jobs: 100
# One core for each Slurm job, so that the members of a group run in turn and time alone.
cores: 1
local-cores: 2
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60

# Trials of a few seconds share a Slurm job.
groups:
  run_single_cycle_tuning_trial: single_cycle_tuning
  run_single_cycle_trial: single_cycle
  run_cycled_tuning_trial: cycled_tuning
group-components:
  single_cycle_tuning: 10
  single_cycle: 20
  cycled_tuning: 5

# squeue works on every cluster, and sacct only on those with an accounting database.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 2
