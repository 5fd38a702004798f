"""A reverse proxy that strips a path prefix, as an ingress does."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class _Proxy(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 64
    is_cut = False

    @contextmanager
    def cut(self):
        """Close the open streams, and answer 502 to new requests."""
        self.is_cut = True
        yield
        self.is_cut = False


@contextmanager
def prefix_proxy(prefix, port):
    """Forward requests under the proxy's `url` to `port`, and answer 404 to all others."""

    class Handler(socketserver.StreamRequestHandler):
        rbufsize = 0

        def handle(self):
            with suppress(OSError, ValueError):
                method, path, version = self.rfile.readline().decode().split()
                headers = b"".join(iter(lambda: self.rfile.readline() or b"\r\n", b"\r\n"))
                if not path.startswith(prefix):
                    return self.refuse("404 Not Found")
                start = f"{method} {path.removeprefix(prefix) or '/'} {version}\r\n"
                self.relay(start.encode() + b"Connection: close\r\n" + _closing(headers))
            return None

        def relay(self, head):
            with socket.socket() as server:
                if proxy.is_cut or server.connect_ex(("127.0.0.1", port)):
                    return self.refuse("502 Bad Gateway")
                server.sendall(head)
                other = {server: self.connection, self.connection: server}
                while not proxy.is_cut:
                    for source in select.select(list(other), [], [], 0.05)[0]:
                        if not (data := source.recv(65_536)):
                            return None
                        other[source].sendall(data)
            return None

        def refuse(self, status):
            self.wfile.write(f"HTTP/1.0 {status}\r\nContent-Length: 0\r\n\r\n".encode())

    with _Proxy(("127.0.0.1", 0), Handler) as proxy:
        proxy.url = f"http://127.0.0.1:{proxy.server_address[1]}{prefix}"
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


def _closing(headers):
    """One request a connection, so that only its first line needs rewriting."""
    return headers.replace(b"Connection: keep-alive\r\n", b"") + b"\r\n"
