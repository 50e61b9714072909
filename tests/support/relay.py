"""A TCP proxy on loopback, which can be cut like a network or fail like an HTTP proxy."""

import re
import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True

    def __init__(self, port, target_port):
        super().__init__(("127.0.0.1", port), _Connection)
        self.address = f"http://127.0.0.1:{port}"
        self.target = "127.0.0.1", target_port
        self.is_cut = False
        self.lose_replies_to = []  # each text costs the next request that holds it its reply
        self.answer_once = []  # (text, status, body), for the next request that holds the text
        self.delay_requests = []  # each text cuts off a request, and keeps it for `deliver_late`
        self.host = None  # the name by which the server is called, if not the relay's own
        self.standing_answers, self.delayed = [], []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    @contextmanager
    def cut(self):
        self.is_cut = True
        try:
            yield
        finally:
            self.is_cut = False

    @contextmanager
    def answering(self, text, status, body=""):
        """Answer all requests that hold the text, in the server's place."""
        self.standing_answers.append((text, status, body))
        try:
            yield
        finally:
            self.standing_answers.pop()

    def deliver_late(self):
        """Have the server do what its client has long given up on."""
        while self.delayed:
            with socket.create_connection(self.target) as server:
                server.sendall(self.delayed.pop(0))
                assert server.recv(65536).startswith(b"HTTP/1.1 200")

    def mend(self):
        self.lose_replies_to, self.answer_once, self.delay_requests, self.delayed = [], [], [], []
        self.host = None

    def close(self):
        self.shutdown()
        self.server_close()


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        relay, client, lose_reply = self.server, self.request, False
        with suppress(OSError), socket.create_connection(relay.target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                source = select.select([client, server], [], [])[0][0]
                data = source.recv(65536)
                if not data or relay.is_cut or (lose_reply and source is server):
                    return
                if source is client and not (data := self._intercept(data)):
                    return
                if relay.lose_replies_to and relay.lose_replies_to[0] in data:
                    lose_reply = relay.lose_replies_to.pop(0)
                (server if source is client else client).sendall(data)

    def _intercept(self, data):
        """Give what goes on to the server, if anything does."""
        relay = self.server
        if not (relay.answer_once or relay.standing_answers or relay.delay_requests or relay.host):
            return data
        data = self._whole_request(data)
        if relay.delay_requests and relay.delay_requests[0] in data:
            relay.delay_requests.pop(0)
            relay.delayed.append(data)
            return None
        for answer in (*relay.answer_once, *relay.standing_answers):
            text, status, body = answer
            if text in data:
                with suppress(ValueError):
                    relay.answer_once.remove(answer)
                head = f"HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {len(body)}"
                self.request.sendall(f"{head}\r\n\r\n{body}".encode())
                return None
        if relay.host:
            return re.sub(rb"(?<=\r\nHost: )[^\r]+", relay.host.encode(), data, count=1)
        return data

    def _whole_request(self, data):
        while True:
            head, blank, body = data.partition(b"\r\n\r\n")
            length = re.search(rb"(?i)content-length: (\d+)", head)
            if blank and len(body) >= (int(length[1]) if length else 0):
                return data
            if not (more := self.request.recv(65536)):
                raise ConnectionResetError
            data += more
