"""The health checks of docker-compose.yml. They import little, since they run every few seconds."""

import http.client
import os
import socket
import sys


def api() -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", 8000, timeout=30)
    connection.request("GET", "/readyz")
    reply = connection.getresponse()
    print(reply.read().decode())
    return reply.status == 200


def worker() -> bool:
    """Whether the database has a recent heartbeat from this container. A worker's id starts with its host."""
    import psycopg

    query = "SELECT 1 FROM workers WHERE starts_with(id, %s) AND alive_until > now()"
    with psycopg.connect(os.environ["SNOOZEBOARD_DATABASE_URL"], connect_timeout=30) as connection:
        return connection.execute(query, [f"{socket.gethostname()}-"]).fetchone() is not None


if __name__ == "__main__":
    sys.exit(not {"api": api, "worker": worker}[sys.argv[1]]())
