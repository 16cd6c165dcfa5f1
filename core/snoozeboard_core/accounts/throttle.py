"""Limits on how often something may be tried. They are kept in the database, so all processes share them."""

import hashlib
import math
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.errors import TooSoon
from snoozeboard_core.installation import now
from snoozeboard_core.tables import Strike


@dataclass(frozen=True)
class Limit:
    what: str
    most: int
    window: timedelta

    def _key(self, who: object) -> str:
        # Hashed, because people type passwords into the wrong box.
        return hashlib.sha256(f"{self.what}\n{who}".encode(errors="replace")).hexdigest()

    def check(self, db: Session, who: object) -> None:
        live = select(Strike.expires_at).where(Strike.key == self._key(who), Strike.expires_at > now(db))
        if until := db.scalar(live.order_by(Strike.expires_at.desc()).offset(self.most - 1).limit(1)):
            seconds = (until - now(db)).total_seconds()
            minutes = math.ceil(seconds / 60)
            wait = "a minute" if minutes == 1 else f"{minutes} minutes"
            raise TooSoon(f"There have been too many {self.what}. Try again in {wait}.", seconds=seconds)

    def spend(self, db: Session, who: object) -> None:
        """Count one try, or raise `TooSoon`."""
        self.check(db, who)
        self.count(db, who)

    def count(self, db: Session, who: object) -> None:
        db.execute(delete(Strike).where(Strike.expires_at <= now(db)))
        db.add(Strike(key=self._key(who), expires_at=now(db) + self.window))

    def refund(self, db: Session, who: object) -> None:
        latest = select(Strike.id).where(Strike.key == self._key(who)).order_by(Strike.id.desc()).limit(1)
        db.execute(delete(Strike).where(Strike.id.in_(latest)))
