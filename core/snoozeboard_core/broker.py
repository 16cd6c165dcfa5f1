"""Celery's part: telling every worker that the database has work.

The message is empty and is handled at once, so losing it, repeating it or outliving the broker's
visibility timeout changes nothing. A worker's sweeper looks for work in any case.
"""

import logging
import uuid

from celery import Celery
from kombu.entity import Exchange, Queue

from snoozeboard_core.settings import Settings

WAKE = "snoozeboard.wake"
log = logging.getLogger(__name__)


def celery_app(settings: Settings) -> Celery:
    app = Celery("snoozeboard", broker=settings.broker, set_as_current=False, fixups=[])
    exchange = Exchange("snoozeboard", type="fanout")
    # On Redis even a fanout goes by the routing key, and sender and listener would default to different ones.
    queue = Queue(f"snoozeboard.{uuid.uuid4().hex}", exchange, routing_key=WAKE, auto_delete=True)
    app.conf.update(
        task_queues=[queue],
        task_routes={WAKE: {"queue": queue.name, "exchange": exchange.name, "routing_key": WAKE}},
        task_ignore_result=True,
        task_publish_retry=False,
        accept_content=["json"],
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"visibility_timeout": settings.visibility_seconds},
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
    )
    return app


def wake(app: Celery) -> None:
    """Never raises and never waits long: the work is safe in the database already."""
    options = {"max_retries": 0, "socket_timeout": 2, "socket_connect_timeout": 2}
    try:
        with app.connection_for_write(transport_options=options) as connection:
            app.send_task(WAKE, connection=connection)
    except Exception as error:
        log.info("The broker did not answer, so workers will find the work at their next sweep: %s", error)
