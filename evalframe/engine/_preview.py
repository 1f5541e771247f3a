"""What a request would do, as text. Computes nothing and writes nothing."""

import yaml
from rich.filesize import decimal

from evalframe.engine._execute import damage_of, plan_jobs
from evalframe.engine.config._request import Request

LABELS_SHOWN = 20


def describe_configs(request: Request) -> str:
    return "---\n".join(
        yaml.safe_dump(experiment.stored_config(), sort_keys=False, allow_unicode=True)
        for experiment in request.experiments
    ).rstrip()


def describe_work(request: Request) -> str:
    sweep, planned = plan_jobs(request)
    sizes = [plan.header(job.command).uncompressed_bytes for job, plan in planned]
    lines = [f"to repair: {line}" for line in damage_of(sweep, planned)]
    for (job, plan), size in zip(planned, sizes, strict=True):
        experiment = job.experiment
        lines.append(f"{job.folder}: {experiment.source.title}")
        for name, labels in plan.labels.items():
            shown = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
            more = [f"... ({len(labels):,} in all)"] * (len(labels) > LABELS_SHOWN)
            lines.append(f"  {name}: {', '.join(shown[:LABELS_SHOWN] + more)}")
        if plan.discard:
            lines.append(f"  to discard: the stored results of {', '.join(sorted(plan.discard))}")
        lines.append(
            f"  cells: {experiment.cell_count:,}, each of {experiment.trials:,} trials\n"
            f"  to compute: {plan.estimates_left:,} of {plan.requested.sum():,} "
            f"estimates\n  store: {decimal(size)} before compression"
        )
    left = sum(plan.estimates_left for _, plan in planned)
    total = f"{len(planned)} jobs, {left:,} estimates to compute, {decimal(sum(sizes))}. "
    total *= len(planned) > 1
    return "\n".join([*lines, f"{total}This was a dry run: nothing was computed or written."])
