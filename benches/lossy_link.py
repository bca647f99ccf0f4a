"""A relay on loopback that can begin to drop all that it is sent, as a network does, with no socket closed."""

import socket
import socketserver
import threading
from contextlib import suppress


class LossyLink(socketserver.ThreadingTCPServer):
    """Passes connections to `own` on to a `port` of 127.0.0.1, until `is_cut` is set."""

    daemon_threads, block_on_close, request_queue_size = True, False, 128

    def __init__(self, own: tuple[str, int], port: int, is_cut: threading.Event) -> None:
        def pump(source: socket.socket, sink: socket.socket) -> None:
            with suppress(OSError):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while chunk := source.recv(1 << 16):
                    if not is_cut.is_set():
                        sink.sendall(chunk)
                if not is_cut.is_set():
                    sink.shutdown(socket.SHUT_WR)

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)) as server:
                    back = threading.Thread(target=pump, args=(server, self.request), daemon=True)
                    back.start()
                    pump(self.request, server)
                    back.join()

        super().__init__(own, Handler)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
