# Short names: each stage's, `<figure>_figure`, and a few for groups.

TARGETS = {
    **{stage: datasets([stage]) for stage in STAGES},
    **{f"{figure}_figure": figure_files([figure]) for figure in outputs.FIGURES},
    "tuning": datasets(outputs.FIGURES["tuning"]),
    "figures": paper_figures(),
    "claims": rules.judge_claims.output,
    "studies": figure_files(outputs.STUDIES),
}

for target, files in TARGETS.items():

    rule:
        name:
            target
        input:
            files,
