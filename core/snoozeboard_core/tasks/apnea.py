"""The two events of 2000: a label for each minute, and a file of answers that earns points."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from snoozeboard_core.challenge_file import ChallengeFile, Feedback
from snoozeboard_core.challenge_file.plan import EntryKind, Metric, Plan, ScorerPlan
from snoozeboard_scoring.metrics import bootstrap

_SAFE_ANSWER_FILES = 10


class _Answers(ChallengeFile):
    SCORER: ClassVar[str]
    SUMMARY: ClassVar[str]
    FORM: ClassVar[str]
    METRICS: ClassVar[tuple[Metric, ...]] = ()

    def make_plan(self) -> Plan:
        return Plan(
            takes=(EntryKind.ANSWERS,),
            data="minutes",
            scorer=ScorerPlan(
                name=self.SCORER,
                score=Metric("score", "Score"),
                possible_scores=bootstrap.possible_scores(self.scoring.penalties),
                metrics=self.METRICS,
                counts=True,
                compares=False,
            ),
            earlier_wins=True,
            best_is_final=True,
            summary=self.SUMMARY,
            upload="your answer file",
            dry_run="only check the file",
        )

    @classmethod
    def complete_feedback(cls, feedback: Feedback, keys: Mapping[str, Any]) -> Feedback:
        return feedback.naming_only(metric.name for metric in cls.METRICS)

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        if self.entry.dockerfile:
            yield "entry.dockerfile: this task takes answer files, and runs no code"

    def probing_risk(self, decimals: int | None) -> str | None:
        quotas = [phase.entries_per_team for phase in self.schedule]
        if None not in quotas and sum(filter(None, quotas)) <= _SAFE_ANSWER_FILES:
            return None
        risk = (
            "The ladder slows probing, but a team that holds back answers it is sure of can still read a "
            "hidden label with each entry."
            if self.feedback.ladder
            else "Feedback is exact: two answer files that differ in one answer reveal that hidden label."
        )
        return f"{risk} Allow each team at most {_SAFE_ANSWER_FILES} entries in total."

    def instructions(self) -> str:
        return (
            f"{self.FORM}\nAn archive with a WFDB annotation file for each record is also accepted. "
            "A malformed file is rejected with the line number and the reason, and does not count towards "
            "your quota.\n"
        )


class ApneaScreening(_Answers):
    SCORER = "screening"
    SUMMARY = "Send answers: a class for each record"
    METRICS = (
        Metric(
            "three_way",
            "Three-way",
            "Includes the borderline records. It does not affect the rank",
            counted=True,
        ),
    )
    FORM = """
A text file with a line for each record: its name and its class. A is apnea, B borderline, C control and ? no
answer.

    rec01 A
    rec02 C

Each correctly classified record of class A or C earns a point.
"""


class ApneaMinutes(_Answers):
    SCORER = "minutes"
    SUMMARY = "Send answers: a label for each minute"
    FORM = """
A text file with each record's name on a line, and under it a line for each hour: its number, then a letter
for each minute. A is apnea, N normal and ? no answer.

    rec01
     0 NNNNNNNNNNNNNAAAAAAAAAAAAAAAAANNNNNNNNNNNNNNNNNNNNNNNNNNNNNN
     1 NNNAAAAAA

Each correctly labelled minute earns a point.
"""
