"""A web server, a webhook and a mail server on loopback."""

import json
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from tests.tasks.support import closed_port


@contextmanager
def web_server(answer):
    """Yield the port of a server for which `answer(method, body)` gives the status and the content."""

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            status, content = answer(self.command, self.rfile.read(int(self.headers["Content-Length"] or 0)))
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(content)

        do_GET = do_HEAD = do_POST = respond

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


@contextmanager
def webhook():
    """Yield its Apprise `url`, and the `messages` that it has had."""
    messages = []

    def keep(method, body):
        messages.append(json.loads(body))
        return 200, b""

    with web_server(keep) as port:
        yield SimpleNamespace(url=f"json://127.0.0.1:{port}/hook", messages=messages)


@contextmanager
def mailbox():
    """The same for email."""
    from aiosmtpd.controller import Controller

    messages = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            messages.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    server = Controller(Handler(), "127.0.0.1", closed_port(), server_hostname="localhost", ready_timeout=60)
    server.start()
    try:
        addresses = "from=mlstats@example.org&to=me@example.org&format=text"
        yield SimpleNamespace(url=f"mailto://127.0.0.1:{server.port}?{addresses}", messages=messages)
    finally:
        server.stop()
