"""Real git repositories, and a loopback server for them that asks for a login."""

import base64
import http.server
import json
import os
import subprocess
import threading
from contextlib import contextmanager

from tests.support.programs import put


class Repository:
    def __init__(self, folder, *options):
        self.folder, self.url = folder, folder.as_uri()
        folder.mkdir(parents=True)
        self.git("init", "--initial-branch=main", *options)

    def git(self, *arguments):
        settings = ["user.name=Owl", "user.email=owl@example.org", "protocol.file.allow=always"]
        command = ["git", *(word for each in settings for word in ("-c", each)), *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def commit(self, files):
        put(self.folder, files)
        self.git("add", "--all")
        self.git("commit", "--allow-empty", "--message", "Work")
        return self.git("rev-parse", "HEAD")

    def track(self, pattern):
        self.git("lfs", "install", "--local")
        self.git("lfs", "track", pattern)


@contextmanager
def served(repository, login):
    """Its address without a scheme. Git's own CGI program answers, and LFS objects come from its store."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def reply(self, status, body=b"", **headers):
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            path, _, query = self.path.removeprefix("/entry.git").partition("?")
            if self.headers["Authorization"] != f"Basic {base64.b64encode(login.encode()).decode()}":
                self.reply(401, **{"WWW-Authenticate": 'Basic realm="git"'})
            elif path == "/info/lfs/objects/batch":
                objects = [
                    each | {"actions": {"download": {"href": f"http://{address}/large/{each['oid']}"}}}
                    for each in json.loads(body)["objects"]
                ]
                kind = {"Content-Type": "application/vnd.git-lfs+json"}
                self.reply(200, json.dumps({"objects": objects}).encode(), **kind)
            elif path.startswith("/large/"):
                self.reply(200, next(repository.folder.rglob(path.removeprefix("/large/"))).read_bytes())
            else:
                self.ask_git(path, query, body)

        def ask_git(self, path, query, body):
            variables = {
                "GIT_PROJECT_ROOT": str(repository.folder / ".git"),
                "GIT_HTTP_EXPORT_ALL": "1",
                "PATH_INFO": path,
                "QUERY_STRING": query,
                "REQUEST_METHOD": self.command,
                "CONTENT_TYPE": self.headers.get("Content-Type", ""),
            }
            done = subprocess.run(
                ["git", "http-backend"], input=body, env=os.environ | variables, capture_output=True
            )
            head, _, content = done.stdout.partition(b"\r\n\r\n")
            self.reply(200, content, **dict(line.split(": ", 1) for line in head.decode().splitlines()))

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        address = f"127.0.0.1:{server.server_port}/entry.git"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield address
        finally:
            server.shutdown()
