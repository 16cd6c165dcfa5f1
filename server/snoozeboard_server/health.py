"""What a supervisor or a monitor asks."""

import hmac
import logging
from collections.abc import Callable

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel
from sqlalchemy import select

from snoozeboard_core.accounts import accounts
from snoozeboard_core.errors import Unauthenticated
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import Fact
from snoozeboard_server import metrics
from snoozeboard_server.access import Bearer, Site, viewer

router = APIRouter(tags=["operations"])
log = logging.getLogger(__name__)


class Readiness(BaseModel):
    ready: bool
    database: bool
    store: bool
    broker: bool


@router.get("/healthz")
async def get_health() -> dict[str, str]:
    """Liveness check: whether the server process responds. It checks nothing else."""
    return {"status": "ok"}


def _ask_database(site: Installation) -> None:
    with site.read() as db:
        db.execute(select(Fact.name).limit(1))


def _ask_broker(site: Installation) -> None:
    with site.celery.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)


def _answers(name: str, ask: Callable[[], None]) -> bool:
    try:
        ask()
    except Exception as error:
        log.warning("The %s is not ready: %s", name, error)  # anyone may read the reply, so only here
        return False
    return True


@router.get("/readyz", responses={503: {"model": Readiness}})
def get_readiness(site: Site, response: Response) -> Readiness:
    """Readiness check: whether uploads can be accepted. The broker is not needed for that."""
    database = _answers("database", lambda: _ask_database(site))
    store = _answers("store", site.store.check)
    broker = _answers("broker", lambda: _ask_broker(site))
    response.status_code = 200 if database and store else 503
    return Readiness(ready=database and store, database=database, store=store, broker=broker)


@router.get("/metrics", response_class=Response)
def get_metrics(site: Site, bearer: Bearer) -> Response:
    """Prometheus metrics. Requires SNOOZEBOARD_METRICS_TOKEN or an organiser's token."""
    own = site.settings.metrics_token
    if not (
        bearer and own and hmac.compare_digest(bearer.credentials.encode(), own.get_secret_value().encode())
    ):
        if (user := viewer(site, bearer)) is None:
            raise Unauthenticated(
                "Send SNOOZEBOARD_METRICS_TOKEN or an organiser's token as `Authorization: Bearer TOKEN`."
            )
        accounts.require_organiser(user)
    with site.read() as db:
        return Response(generate_latest(metrics.Snapshot(db)), media_type=CONTENT_TYPE_PLAIN_0_0_4)
