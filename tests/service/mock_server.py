"""An HTTP server on loopback that records its requests and answers from a script."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class MockServer:
    """Each of `script` is a status, or (status, headers[, content]), or None to never answer.

    After the script, the status is 200.
    """

    def __init__(self, script=()):
        self.script, self.requests, closing = list(script), [], threading.Event()
        mock = self

        class ScriptedHandler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                step = mock.script.pop(0) if mock.script else 200
                mock.requests.append(
                    SimpleNamespace(path=self.path, headers=self.headers, body=body)
                )
                if step is None:
                    closing.wait()
                    return
                status, headers, *content = step if isinstance(step, tuple) else (step, {})
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(b"".join(content))

            do_POST = do_GET

            def log_message(self, *arguments):
                pass

        self._closing = closing
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), ScriptedHandler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def posted(self, model):
        """The JSON bodies whose `model` is this one."""
        bodies = (json.loads(request.body) for request in list(self.requests))
        return [body for body in bodies if body["model"] == model]
