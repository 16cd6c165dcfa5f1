"""Servers that a test may stop and start again, each on loopback or a socket file of its own."""

import os
import select
import socket
import subprocess
import threading
from contextlib import suppress

import redis

from snoozeboard_cli.service.processes import broker_program
from tests.support.postgres import free_port
from tests.support.world import wait_for


def answers(client):
    with suppress(redis.ConnectionError):
        return client.ping()


class Broker:
    def __init__(self):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis.from_url(self.url)

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--logfile", os.devnull]
        self.process = subprocess.Popen([broker_program(), *options])
        wait_for(lambda: answers(self.client))

    def stop(self):
        self.process.kill()
        self.process.wait()

    def listening(self):
        """How many workers a message would reach."""
        return sum(int(each["psub"]) > 0 for each in self.client.client_list())

    def calls(self, command):
        return self.client.info("commandstats").get(f"cmdstat_{command}", {}).get("calls", 0)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.client.close()


class EngineProxy:
    """A worker's way to the engine, so that a test can cut or freeze it and leave the engine alone."""

    def __init__(self, path, engine_socket):
        self.url = f"unix://{path}"
        self.flowing = threading.Event()
        self._path, self._engine_socket = path, engine_socket

    def open(self):
        self._closed = threading.Event()
        self.flowing.set()
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(str(self._path))
        listener.listen()
        self._acceptor = threading.Thread(target=self._accept, args=[listener, self._closed], daemon=True)
        self._acceptor.start()

    def close(self):
        self._closed.set()
        self._acceptor.join()
        self._path.unlink(missing_ok=True)

    def _accept(self, listener, closed):
        with listener:
            while not closed.is_set():
                if select.select([listener], [], [], 0.05)[0]:
                    threading.Thread(
                        target=self._relay, args=[listener.accept()[0], closed], daemon=True
                    ).start()

    def _relay(self, worker, closed):
        with worker, socket.socket(socket.AF_UNIX) as engine, suppress(OSError):
            engine.connect(self._engine_socket)
            while not closed.is_set():
                ready = select.select([worker, engine], [], [], 0.05)[0]
                for source in ready if self.flowing.wait(0.05) else []:
                    if not (data := source.recv(1 << 16)):
                        return
                    (engine if source is worker else worker).sendall(data)
