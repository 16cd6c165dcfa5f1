"""Random seasons against the real rules. docs/settings.md says how to set their number and seed."""

from contextlib import suppress

import pytest
from hypothesis import HealthCheck, Phase, event, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import select

from snoozeboard_core import broker
from snoozeboard_core.boards import amendments, finals, leaderboard
from snoozeboard_core.boards.feedback import EXACT, Policy
from snoozeboard_core.challenges import moderation
from snoozeboard_core.entries import interventions, quota
from snoozeboard_core.errors import Refused
from snoozeboard_core.jobs import queue
from snoozeboard_core.runs import planning
from snoozeboard_core.tables import OPENING_RUNS, Board, Entry, Run, RunState, Standing, Status
from tests.support.random_season import LABEL_SETS, TEAMS, Plan, Rules, Stage, write_template

pytestmark = pytest.mark.slow

TIES, FINAL_ENTRY = st.sampled_from(["shared", "earlier"]), st.sampled_from(["latest", "best"])
FEEDBACK = st.sampled_from(["", "decimals = 1", "ladder = true", 'decimals = 2\nmetrics = ["score"]'])
WEIGHT, TEAM, PICK = st.sampled_from([0, 0.5]), st.sampled_from(TEAMS), st.integers(0, 11)
RULES = st.builds(
    Rules,
    answers=st.sampled_from([False, False, True]),
    ties=TIES,
    final_entry=FINAL_ENTRY,
    decimals=st.sampled_from([3, 1]),
    feedback=FEEDBACK,
    quota=st.integers(3, 6),
    cpu_weight=WEIGHT,
    cpu_limit=st.just(2),
    labels=st.just(0),
    damaged=st.booleans(),
)
PLANS = st.builds(
    Plan,
    kind=st.sampled_from(["code"] * 5 + ["vectors", "broken", "wrecks hid2", "wrecks hid4"]),
    skill=st.integers(0, 5),
    leaning=st.integers(0, LABEL_SETS - 1),
    seconds=st.sampled_from([1, 1, 0.5, 5]),
    licensed=st.booleans(),
    dry_run=st.sampled_from([False] * 7 + [True]),
)
CHANGES = st.one_of(
    st.fixed_dictionaries({name: values})
    for name, values in {
        "labels": st.integers(0, LABEL_SETS - 1),
        "cpu_limit": st.sampled_from([20, 2, 1]),
        "damaged": st.booleans(),
        "cpu_weight": WEIGHT,
        "ties": TIES,
        "final_entry": FINAL_ENTRY,
        "feedback": FEEDBACK,
    }.items()
)
CORRECTIONS = st.fixed_dictionaries(
    {"cpu_limit": st.sampled_from([20, 1]), "labels": st.integers(0, 1), "damaged": st.booleans()}
)


def among(things, pick):
    things = list(things)
    return things[-1 - pick % len(things)] if things else None


class Season(RuleBasedStateMachine):
    def __init__(self, template):
        super().__init__()
        self.template, self.stage, self.last_correction = template, None, None
        self.team_of, self.choice = {}, {}
        self.excused = set()  # entries that the platform failed, or that an organiser gave their place back
        self.late = set()  # entries retried after publication
        self.withdrawn = set()
        self.unreported = []
        self.finalised = False
        self.published = None  # team id -> entry id, as last seen
        self.amended = 0
        self.reasons = set()  # of the rulings and corrections since publication

    def reason(self):
        self.reasons.add(reason := f"Reason {len(self.reasons)}")
        return reason

    @initialize(
        rules=RULES,
        first=st.lists(st.tuples(TEAM, PLANS), min_size=4, max_size=6),
        jobs=st.integers(0, 30),
        last=CORRECTIONS,
    )
    def open(self, rules, first, jobs, last):
        self.last_correction, self.last_plan = last, first[0][1]
        self.stage = Stage(self.template, rules)
        for team, plan in first:
            self.upload(team, plan)
        self.stage.work(30 - jobs)

    # What entrants do

    @precondition(lambda self: not self.finalised)
    @rule(team=TEAM, plan=PLANS)
    def upload(self, team, plan):
        with suppress(Refused):
            self.team_of[self.stage.upload(team, plan)] = team

    @precondition(lambda self: not self.finalised)
    @rule(team=TEAM, plan=PLANS)
    def a_further_entry_never_lowers_a_teams_rank(self, team, plan):
        self.drain()
        before = self.ranks(team)
        self.upload(team, plan)
        self.drain()
        for then, now in zip(before, self.ranks(team), strict=True):
            assert now <= then

    @precondition(lambda self: not self.finalised)
    @rule(pick=PICK)
    def choose(self, pick):
        if entry_id := among(self.team_of, pick):
            with suppress(Refused), self.stage.write() as db:
                entry = db.get_one(Entry, entry_id)
                finals.choose(db, challenge=entry.challenge, team=entry.team, entry_id=entry_id)
                self.choice[entry.team.name] = entry_id

    @rule(pick=PICK)
    def withdraw(self, pick):
        if entry_id := among(self.team_of, pick):
            with suppress(Refused), self.stage.write() as db:
                by = self.stage.user(db, self.team_of[entry_id])
                interventions.withdraw(db, entry=db.get_one(Entry, entry_id), by=by)
                self.withdrawn.add(entry_id)
                self.choice = {team: each for team, each in self.choice.items() if each != entry_id}

    @precondition(lambda self: self.published is not None)
    @rule(team=TEAM, plan=PLANS)
    def upload_late(self, team, plan):
        self.upload(team, plan)

    @rule(plan=PLANS)
    def send_a_baseline(self, plan):
        self.upload("organiser", plan)

    @rule(pick=PICK)
    def cancel(self, pick):
        if entry_id := among(self.team_of, pick):
            with suppress(Refused), self.stage.write() as db:
                by = self.stage.user(db, self.team_of[entry_id])
                interventions.cancel(db, entry=db.get_one(Entry, entry_id), by=by)

    # What the platform does

    @rule(jobs=st.integers(1, 8))
    def work(self, jobs):
        self.stage.work(jobs)

    @rule()
    def work_without_reporting_yet(self):
        if claim := self.stage.claim():
            self.unreported.append(self.stage.begin(claim))

    @rule(lost=st.booleans())
    def fail_a_job(self, lost):
        if (claim := self.stage.claim()) is None:
            return
        if lost:  # on a hidden record, the entry may have been what brought the worker down
            self.stage.lose(claim)
        else:
            with self.stage.write() as db:
                queue.fault(db, queue.held(db, claim), "The engine is down.")
        with self.stage.read() as db:
            if db.get_one(Run, claim.run_id).kind in OPENING_RUNS and not (lost and claim.record):
                self.excused.add(claim.entry_id)

    @rule()
    def a_shortage_fails_no_entry(self):
        def troubled():
            with self.stage.read() as db:
                failed = db.scalars(select(Entry.id).where(Entry.status == Status.FAILED))
                return set(failed), {run.id for run in self.stalled(db)}

        before = troubled()
        self.stage.work(disk=1)
        for _ in range(2):
            with self.stage.write() as db:
                queue.sweep(db)
        assert troubled() == before

    # What organisers do

    @staticmethod
    def stalled(db):
        return db.scalars(select(Run).where(Run.state == RunState.STALLED).order_by(Run.id)).all()

    def _retry(self, db, run):
        with suppress(Refused):
            interventions.retry(db, run_id=run.id, by=self.stage.user(db))
            if run.kind in OPENING_RUNS:
                self.excused.discard(run.entry_id)
                self.late |= set() if self.published is None else {run.entry_id}

    def _dismiss(self, db, run):
        interventions.cancel(db, entry=run.entry, by=self.stage.user(db))
        self.excused.add(run.entry_id)

    def _rule_on(self, db, entry, standing):
        moderation.set_standing(
            db, entry=entry, standing=standing, reason=self.reason(), by=self.stage.user(db)
        )

    @rule(pick=PICK, dismiss=st.booleans())
    def retry_or_dismiss(self, pick, dismiss):
        with self.stage.write() as db:
            if run := among(self.stalled(db), pick):
                (self._dismiss if dismiss and run.kind in OPENING_RUNS else self._retry)(db, run)

    @rule(pick=PICK, standing=st.sampled_from(Standing))
    def give_a_ruling(self, pick, standing):
        if entry_id := among(self.team_of, pick):
            with suppress(Refused), self.stage.write() as db:
                self._rule_on(db, db.get_one(Entry, entry_id), standing)

    @rule(change=CHANGES)
    def correct(self, change):
        self.stage.load(reason=self.reason(), **change)

    @rule()
    def finalise(self):
        with self.stage.write() as db:
            planning.finalise(db, challenge=self.stage.challenge(db), by=self.stage.user(db))
        self.finalised = True

    @precondition(lambda self: self.finalised and self.published is None)
    @rule(drained=st.booleans())
    def publish(self, drained):
        if drained:
            self.drain()
        with suppress(Refused), self.stage.write() as db:
            challenge = self.stage.challenge(db)
            finals.publish(db, challenge=challenge, by=self.stage.user(db))
            self.published, self.reasons = self.stored(db), set()
            waiting = {run.entry_id for run in self.stalled(db) if run.kind in OPENING_RUNS}
            for entry_id in waiting & set(self.choice.values()):
                assert db.get_one(Entry, entry_id).standing is Standing.DISQUALIFIED
            self.check_boards(db)

    def reach_publication(self):
        """With only the steps that the refusal to publish names."""
        self.finalise()
        self.drain()
        with self.stage.write() as db:
            for run in self.stalled(db):
                self._retry(db, run)
        for _ in range(len(self.team_of) + 2):
            self.drain()
            with self.stage.write() as db:
                if not finals.outstanding(db, self.stage.challenge(db)):
                    break
                assert self.stalled(db), "Nothing is left to do, and the board is not complete."
                for run in self.stalled(db):
                    if run.kind in OPENING_RUNS:
                        self._dismiss(db, run)
                    elif run.board:
                        self._rule_on(db, run.entry, Standing.DISQUALIFIED)
        if self.published is None:
            self.publish(drained=True)
        with self.stage.read() as db:
            board = leaderboard.build(db, self.stage.challenge(db), Board.FINAL)
            assert (board.published, board.complete) == (True, True)

    @precondition(lambda self: self.finalised and self.published is None)
    @rule()
    def the_organiser_can_always_reach_publication(self):
        self.reach_publication()

    # What must hold

    def stored(self, db):
        every = amendments.selections(db, self.stage.challenge(db))
        return {each.team_id: each.entry_id for each in every if each.entry_id}

    def ranks(self, team):
        with self.stage.read() as db:
            challenge = self.stage.challenge(db)
            policies = (EXACT, Policy.for_viewer(challenge, None))
            boards = [leaderboard.build(db, challenge, Board.PROVISIONAL, policy) for policy in policies]
        return [min([row.rank or 99 for row in each.rows if row.team == team], default=99) for each in boards]

    @rule()
    def drain(self):
        while self.unreported:
            self.unreported.pop()()
        assert self.stage.work(), "The queue never drains."
        with self.stage.read() as db:
            stalled = self.stalled(db)
            assert all(
                "The engine" in run.fault or "stopped responding" in run.fault or "from outside" in run.fault
                for run in stalled
            )
            assert not db.scalars(select(Run.id).where(Run.state == RunState.ACTIVE)).all()
            self.check_boards(db, waits=any(run.board and run.kind not in OPENING_RUNS for run in stalled))

    def check_boards(self, db, waits=False):
        """While a stalled run `waits` for the organiser, a board may be out of date, but must say so."""
        challenge = self.stage.challenge(db)
        scored = select(Entry).where(Entry.status == Status.SCORED, Entry.standing != Standing.DISQUALIFIED)
        entries = db.scalars(scored.where(Entry.id.not_in(self.withdrawn)).order_by(Entry.id)).all()
        apart = leaderboard.build(db, challenge, leaderboard.LATE)
        assert {row.entry_id for row in apart.rows} == {each.id for each in entries if each.sent_late}
        for row in [] if waits and not apart.complete else apart.rows:
            true = self.stage.true_score(row.entry_id, Board.FINAL)
            assert (row.rank, row.score) == (None, pytest.approx(true, abs=1e-9))
        entries = [each for each in entries if not each.sent_late]
        for board in Board if self.finalised else [Board.PROVISIONAL]:
            built = leaderboard.build(db, challenge, board)
            if waits and not built.complete:
                continue
            assert not built.rescoring
            eligible = [each for each in entries if board is Board.PROVISIONAL or each.id not in self.late]
            assert {row.team for row in built.rows} == {each.team.name for each in eligible}
            for row in built.rows:
                assert row.score == pytest.approx(self.stage.true_score(row.entry_id, board), abs=1e-9)
                assert row.rank_interval is None or row.rank_interval[0] <= row.rank <= row.rank_interval[1]
                if board is Board.FINAL:
                    self.check_final_entry(row, [each for each in eligible if each.team.name == row.team])
        official = {each.team.name for each in entries if each.standing is Standing.OFFICIAL} - {"Ours"}
        for policy in (EXACT, Policy.for_viewer(challenge, None)):
            rows = leaderboard.build(db, challenge, Board.PROVISIONAL, policy).rows
            # An entry that shows the score of a withdrawn step is not listed.
            listed = {
                each.team.name
                for each in entries
                if not policy.ladder or each.ladder_entry_id not in self.withdrawn
                if each.standing is Standing.OFFICIAL
            }
            assert sorted(row.team for row in rows if row.rank) == sorted(official & listed)

    def check_final_entry(self, row, own):
        if (chosen := self.choice.get(row.team)) in [each.id for each in own]:
            assert row.entry_id == chosen
            return
        official = [each.id for each in own if each.standing is Standing.OFFICIAL]
        assert bool(row.rank) == (bool(official) and not row.baseline)
        ids, rules = official or [each.id for each in own], self.stage.rules
        if rules.final_entry == "latest":
            assert row.entry_id == ids[-1]
        else:
            scores = {each: self.stage.true_score(each, Board.PROVISIONAL) for each in ids}
            assert scores[row.entry_id] >= max(scores.values()) - 1e-9

    @invariant()
    def published_selections_change_only_by_an_announced_ruling_or_correction(self):
        if self.published is None:
            return
        with self.stage.read() as db:
            now = self.stored(db)
            shown = leaderboard.build(db, self.stage.challenge(db), Board.FINAL)
            assert {row.entry_id for row in shown.rows} <= set(now.values())
            new = shown.amendments[self.amended :]
            assert all(each.reason in self.reasons for each in new)
            for team_id in now.keys() | self.published.keys():
                if now.get(team_id) != self.published.get(team_id):
                    event("a published selection changed")
                    change = f"is now entry {now[team_id]}" if team_id in now else "now has no final entry"
                    assert any(change in each.summary for each in new)
        self.published, self.amended = now, len(shown.amendments)

    @invariant()
    def an_entry_that_ran_on_hidden_records_keeps_counting(self):
        with self.stage.read() as db:
            counting = db.scalars(select(Entry).where(quota.COUNTS)).all()
            ran = {each for each in self.stage.sandbox.saw_hidden if self.team_of[each] in TEAMS}
            assert ran - self.excused <= {each.id for each in counting}
            for team in TEAMS:
                own = [each.sent_late for each in counting if each.team.name == team]
                assert own.count(False) <= self.stage.rules.quota
                assert own.count(True) <= 5

    def teardown(self):
        if self.stage is None:
            return
        try:
            event("published during the season" if self.published is not None else "published at its end")
            self.reach_publication()
            self.published_selections_change_only_by_an_announced_ruling_or_correction()
            self.upload_late(TEAMS[0], self.last_plan)
            self.correct(self.last_correction)  # so that every season has one after publication
            self.reach_publication()
            self.published_selections_change_only_by_an_announced_ruling_or_correction()
        finally:
            self.stage.close()


def test_standings_stay_right_through_any_season(tmp_path, monkeypatch, seasons):
    count, number = seasons
    monkeypatch.setattr(broker, "wake", lambda app: None)  # no worker listens
    write_template(tmp_path)
    run_state_machine_as_test(
        seed(number)(lambda: Season(tmp_path)),
        settings=settings(
            max_examples=count,
            stateful_step_count=25,
            derandomize=False,
            phases=[Phase.generate],  # shrinking a failure would take minutes
            suppress_health_check=list(HealthCheck),
        ),
    )
