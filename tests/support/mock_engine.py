"""An engine that answers from a table, for what the real one cannot be made to do."""

import http.server
import json
from urllib.parse import unquote


def mock_engine(answers, asked=None):
    """Its disk is full, except for `answers`: values, or functions of the URL, by a path's last part.

    Each request's method, that last part and its body are added to `asked`.
    """

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            name = self.path.partition("?")[0].rpartition("/")[2]
            if asked is not None:
                asked.append((self.command, name, body))
            answer = ({"version": {"ApiVersion": "1.41"}} | answers).get(name)
            answer = answer(unquote(self.path)) if callable(answer) else answer
            self.send_response(500 if answer is None else 200)
            self.end_headers()
            full = {"message": "no space left on device"}
            self.wfile.write(json.dumps(full if answer is None else answer).encode())

        do_POST = do_DELETE = do_GET

        def log_message(self, *_):
            pass

    return Handler
