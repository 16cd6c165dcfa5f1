"""What `challenge test` asks of an evaluator, once the baseline has passed its dry run."""

import shutil
from collections.abc import Iterator, Sequence

from snoozeboard_core.data.output_table import Origin
from snoozeboard_core.pipeline.dry_run import Report
from snoozeboard_core.pipeline.results import Metrics, Output
from snoozeboard_core.pipeline.scorers.base import list_figures
from snoozeboard_core.pipeline.scorers.evaluator import Evaluation, Evaluator
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_sandbox.contract import OnLog
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_scoring.errors import InvalidOutput


def find_problems(pipeline: Pipeline, baseline: Report, on_log: OnLog) -> Iterator[str]:
    if baseline.error or not baseline.scores:
        yield f"The baseline fails its dry run. {baseline.error}"
    elif isinstance(evaluator := pipeline.scorer, Evaluator):
        if evaluator.section.fallback:
            yield from _check_fallback(evaluator, baseline.outputs, on_log)
        yield from _check_labels_are_hidden(evaluator, baseline.outputs, baseline.scores.metrics, on_log)


def _check_fallback(evaluator: Evaluator, outputs: Sequence[Output], on_log: OnLog) -> Iterator[str]:
    names = evaluator.files.dry_run_records()
    cases = {"the fallback": names, "the baseline with the fallback for one record": names[-1:]}
    for what, replaced in cases.items():
        on_log(f"\n== Scoring {what}\n")
        try:
            ran, metrics = evaluator.evaluate_with_fallback(outputs, names, replaced, hidden=False)
        except (PlatformFault, InvalidOutput) as fault:
            yield str(fault)
            return
        if metrics is None:
            yield f"The evaluator fails on {what}. {ran.detail_with_log()}"
            return
        on_log(f"== {list_figures(metrics)}\n")


def _evaluate_on_inputs(evaluator: Evaluator, outputs: Sequence[Output]) -> Evaluation:
    """Give the evaluator what entries see of public records, and the shared files, in place of labels."""
    manifest, views, files = evaluator.artifacts.manifest, evaluator.artifacts.views, evaluator.files
    names, shown, as_written = manifest.dry_run, manifest.shown(hidden=False), files.new_outputs()
    aliases = {name: shown.alias(name) for name in shown.shuffled(names)}
    with evaluator.executor.temporary_folder() as folder, views.labels(names, hidden=False) as labels:
        with views.inputs(names, hidden=False) as inputs:
            shutil.copytree(inputs, folder / "labels")
        for file in manifest.labelled(hidden=False).by_record[None]:
            if not file.has_rows:
                (folder / "labels" / file.path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(labels / file.path, folder / "labels" / file.path)
        as_written.take(files.gather(outputs).write(folder / "true", names), aliases, Origin.STORE)
        return evaluator.evaluate_folders(
            folder / "labels", as_written.write(folder / "outputs", aliases.values())
        )


def _check_labels_are_hidden(
    evaluator: Evaluator, outputs: Sequence[Output], true: Metrics, on_log: OnLog
) -> Iterator[str]:
    on_log("\n== Giving the evaluator what an entry sees, in place of the labels\n")
    ran, found = _evaluate_on_inputs(evaluator, outputs)
    if found is None:
        last = "".join(ran.log.strip().splitlines()[-1:]) or ran.detail
        on_log(
            f"== The evaluator fails with that: {last}\n"
            "== If that is for want of a label, good. If not, this shows nothing.\n"
        )
        return
    ranked = [metric.name for metric in evaluator.plan.scorer.rankings]
    same = [name for name in ranked if found[name] == true[name]]
    if found == true or any(found[name] is not None for name in same):
        yield (
            f"The evaluator computes {', '.join(same)} from the inputs alone, so entries can see the "
            "labels. Narrow inputs, fields or columns under [data]."
        )
    elif any(found[name] is not None for name in ranked):
        yield (
            f"The evaluator gives a score from the inputs alone ({list_figures(found)}). Either "
            "entries can see some labels, or the evaluator assumes a value for missing labels. In that "
            "case, make it fail instead."
        )
    else:
        on_log("== The evaluator's scores are undefined with that.\n")
