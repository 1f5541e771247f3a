"""What a request would do, as text. Computes nothing and writes nothing."""

import math

import numpy as np
import yaml
from rich.filesize import decimal

from evalframe.engine._execute import plan_jobs
from evalframe.engine._plan import Plan, requested_labels, store_labels
from evalframe.engine.config._request import Request
from evalframe.store._rewrite import PER_TRIAL

LABELS_SHOWN = 20


def describe_configs(request: Request) -> str:
    return "---\n".join(
        yaml.safe_dump(experiment.stored_config(), sort_keys=False, allow_unicode=True)
        for experiment in request.experiments
    ).rstrip()


def describe_work(request: Request) -> str:
    planned = plan_jobs(request)[1]
    lines = []
    for job, plan in planned:
        experiment = job.experiment
        lines.append(f"{job.folder}: {experiment.source.title}")
        for name, labels in requested_labels(experiment).items():
            shown = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
            more = [f"... ({len(labels):,} in all)"] * (len(labels) > LABELS_SHOWN)
            lines.append(f"  {name}: {', '.join(shown[:LABELS_SHOWN] + more)}")
        if plan.discard:
            lines.append(f"  to discard: the stored results of {', '.join(sorted(plan.discard))}")
        lines.append(
            f"  cells: {experiment.cell_count:,}, each of {experiment.trials:,} trials\n"
            f"  to compute: {plan.estimates_left:,} of {plan.missing.size * experiment.trials:,} "
            f"estimates\n  store: {decimal(_store_bytes(plan))} before compression"
        )
    left = sum(plan.estimates_left for _, plan in planned)
    size = decimal(sum(_store_bytes(plan) for _, plan in planned))
    total = f"{len(planned)} jobs, {left:,} estimates to compute, {size}. " * (len(planned) > 1)
    return "\n".join([*lines, f"{total}This was a dry run: nothing was computed or written."])


def _store_bytes(plan: Plan) -> int:
    *cells, estimators = map(len, store_labels(plan).values())
    trials = max(plan.experiment.trials, plan.stored.trials if plan.stored else 0)
    per_trial = sum(
        np.dtype(variable.dtype).itemsize * (1 if name == "true_deg" else estimators)
        for name, variable in PER_TRIAL.items()
    )
    return math.prod(cells) * trials * per_trial
