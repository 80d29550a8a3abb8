# What happens before the first job and after the last.

from snakemake.script import PythonScript


def quote_the_interpreter():
    """Snakemake leaves Python's path unquoted, so a space in it would fail every script."""
    execute = PythonScript._execute_cmd

    def quoted(script, command, **options):
        return execute(script, command.replace("{py_exec}", "{py_exec:q}"), **options)

    PythonScript._execute_cmd = quoted


def drop_default_rate_limit():
    """With a limit, each finished job leaves a timer that rescans all waiting jobs every second.

    A few hundred jobs into a run, that takes a whole core. A limit that the user set stays.
    """
    limit = workflow.scheduling_settings.max_jobs_per_timespan
    if limit is not None and (limit.max_jobs, limit.timespan) == (100, 1):
        workflow.scheduler.job_rate_limiter = None


def compile_kernels():
    """This is no rule, because Snakemake does not check the jobs downstream of one that reruns.

    That holds even through an ancient() input, so stale trials would pass as current.
    """
    if any(job.rule.name.endswith("_trial") for job in workflow.dag.needrun_jobs()):
        print("Compiling the kernels that are not yet cached", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "info_esrf.pipeline.warm_up"], check=True)


quote_the_interpreter()


onstart:
    drop_default_rate_limit()
    compile_kernels()


onsuccess:
    for what, path in (
        ("Figures", Path(RESULTS, "figures")),
        ("Claims", Path(RESULTS, "claims.md")),
    ):
        if path.exists():
            print(f"{what} are in {path.resolve()}", file=sys.stderr)
