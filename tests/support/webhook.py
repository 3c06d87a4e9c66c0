"""A server on loopback that takes Apprise's JSON notifications, and can fail or stall."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "open-sesame"


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"json://farm:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?token={SECRET}"
        self.status, self.requests, self.messages = 200, 0, []
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.answering.set()
        self.shutdown()
        self.server_close()

    def first_lines(self):
        return [message["message"].splitlines()[0] for message in self.messages]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, status = self.server, self.server.status
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.requests += 1
        server.answering.wait()
        if status == 200:
            server.messages.append(message)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(self.path.encode())  # as servers' error pages do

    def log_message(self, *_):
        pass
