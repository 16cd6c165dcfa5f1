"""Any challenge: the organisers' own data, commands and evaluator."""

import difflib
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import model_validator

from snoozeboard_core.challenge_file import ChallengeFile, Data, Feedback, Scoring
from snoozeboard_core.challenge_file.commands import RECORD, MetricSection, stage_limits, uses
from snoozeboard_core.challenge_file.plan import EntryKind, Metric, Plan, ScorerPlan
from snoozeboard_core.challenge_file.sections import SAFE_DECIMALS
from snoozeboard_sandbox.contract import PLACEHOLDER
from snoozeboard_sandbox.limits import Limits

DATA_DEFAULTS = {"inputs": [], "dry_run": 20}
_PLACEHOLDERS = ("data", "model", "outputs", "labels", "scores", "public", "record")


def _ranked(metrics: Sequence[MetricSection]) -> list[str]:
    return [metric.name for at, metric in enumerate(metrics) if metric.board or at == 0]


def _command_problems(key: str, line: str, *, needs: Sequence[str], may: Sequence[str]) -> Iterator[str]:
    has = [*needs, *may]
    for name in dict.fromkeys(PLACEHOLDER.findall(line)):
        # Other braces may be the shell's or awk's.
        if name not in has and difflib.get_close_matches(name.lower(), _PLACEHOLDERS, cutoff=0.7):
            yield f"{key}: has no {{{name}}}. It has {', '.join(f'{{{each}}}' for each in has)}"
    yield from (f"{key}: must use {{{name}}}" for name in needs if not uses(line, name))


def _block(command: str) -> str:
    return "\n".join(f"    {line}" for line in command.strip().splitlines())


def _literal(text: str) -> str:
    return f"`{text.replace('`', chr(39))}`"


class Program(ChallengeFile):
    def make_plan(self) -> Plan:
        assert self.run
        assert self.evaluate
        metrics = tuple(
            Metric(
                each.name,
                each.label or each.name,
                f"{each.better.capitalize()} is better",
                each.better == "lower",
            )
            for each in self.metrics
        )
        return Plan(
            takes=(EntryKind.CODE,),
            data="declared",
            run=self.run,
            train=self.train,
            evaluate=self.evaluate,
            scorer=ScorerPlan(
                name="evaluator",
                score=metrics[0],
                possible_scores=(-math.inf, math.inf),
                metrics=metrics,
                rankings=tuple(metric for metric in metrics if metric.name in _ranked(self.metrics)),
                resamples_later=True,
                resampling="scoring random halves of the records",
            ),
            has_starter=bool(self.entry.baseline),
            fixed={
                "run.command": self.run.command,
                "run.per": self.run.per,
                "run.output": self.run.outputs,
                "train.command": self.train and self.train.command,
            },
            summary="Send code, which the organisers' commands run and score",
            dry_run="only try it on a few public records",
            stand_in="the organisers' fallback" if self.evaluate.fallback else "missing",
        )

    @property
    def record_limits(self) -> Limits:
        return stage_limits(self.limits, Limits())

    @model_validator(mode="before")
    @classmethod
    def _add_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return (
            given | {"data": DATA_DEFAULTS | given["data"]} if isinstance(given.get("data"), dict) else given
        )

    @classmethod
    def complete_feedback(cls, feedback: Feedback, keys: Mapping[str, Any]) -> Feedback:
        """Add the metric that ranks the leaderboard, which is the score and so is always shown."""
        metrics, scoring = keys.get("metrics", []), keys.get("scoring", Scoring())
        shown = _ranked(metrics) if feedback.metrics is None else [*_ranked(metrics)[:1], *feedback.metrics]
        decimals = scoring.decimals if feedback.decimals is None else feedback.decimals
        feedback = Feedback(decimals=decimals, metrics=list(dict.fromkeys(shown)), ladder=feedback.ladder)
        return feedback.naming_only(metric.name for metric in metrics) if metrics else feedback

    def _commands_problems(self) -> Iterator[str]:
        if self.train:
            yield from _command_problems("train.command", self.train.command, needs=["data", "model"], may=[])
        if self.run:
            may = ["model"] * bool(self.train) + ["record"] * (self.run.per == "record")
            yield from _command_problems("run.command", self.run.command, needs=["data", "outputs"], may=may)
        if self.evaluate:
            needs = ["labels", "outputs", "scores"]
            yield from _command_problems(
                "evaluate.command", self.evaluate.command, needs=needs, may=["public"]
            )
            if line := self.evaluate.fallback:
                yield from _command_problems(
                    "evaluate.fallback", line, needs=["outputs"], may=["data", "public"]
                )

    def problems(self) -> Iterator[str]:
        needed = {"data.records": self.data.records, "run": self.run, "evaluate": self.evaluate}
        yield from (
            f"{key}: is missing" for key, given in (needed | {"metrics": self.metrics}).items() if not given
        )
        yield from self._commands_problems()
        names = [metric.name for metric in self.metrics]
        yield from (f'metrics: two are named "{name}"' for name, count in Counter(names).items() if count > 1)
        if "score" in names[1:]:
            yield 'metrics: only the first may be named "score"'
        unused = {
            "data.labels": self.data.labels != Data(hidden="").labels,
            "rules.allow_vectors": self.rules.allow_vectors,
            "scoring.calibration_weight": self.scoring.calibration_weight,
            "scoring.cpu_weight": self.scoring.cpu_weight,
        }
        yield from (f'{key}: is not for task = "program"' for key, given in unused.items() if given)
        if self.rules.retrain_finals and not self.train:
            yield "rules.retrain_finals: needs a [train] section"

    def probing_risk(self, decimals: int | None) -> str | None:
        if decimals is not None and decimals <= SAFE_DECIMALS:
            return None
        return (
            f"Feedback has {decimals} decimals, and each digit reveals something about the hidden labels. "
            "Set decimals = 3 under [feedback]."
        )

    def instructions(self) -> str:
        assert self.run
        assert self.evaluate
        run, first = self.run, self.metrics[0]
        parts = [
            "A zip or tar.gz of your code. List Python packages in `requirements.txt` and Debian packages in "
            "`dependencies.txt`. An optional `setup.sh` runs once beforehand. The commands below run in "
            "your code's folder, with no network."
            + " The organisers' own files replace any of yours that have the same names."
            * bool(self.entry.overlay)
        ]
        if self.train:
            parts += [
                "The training command runs once, on all the public data. "
                "Whatever it writes into `{model}` is kept.",
                _block(self.train.command),
            ]
        where = "once on a whole set of records" if run.per == "set" else "in a fresh sandbox for each record"
        files = " and ".join(_literal(path.replace(RECORD, "NAME")) for path in run.outputs)
        each = "with a row for each record" if run.one_table else "for each record NAME"
        parts += [
            f"The run command runs {where}, without the labels. It writes {files} into `{{outputs}}`, "
            f"{each}. Its other folders are read-only.",
            _block(run.command),
            f"The score is {_literal(first.label or first.name)}, and {first.better} is better. "
            + (
                "A hidden record without an output is scored with the organisers' fallback output."
                if self.evaluate.fallback
                else "An entry that leaves out a hidden record gets no score, and still counts towards your "
                "quota."
            )
            + " A command that fails or exceeds a limit gives no outputs.",
        ]
        return "\n\n".join(parts)
