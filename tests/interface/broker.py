"""Enough of an MQTT broker to note what one client publishes."""

import contextlib
import socket
import threading
from typing import BinaryIO

CONNECT, PUBLISH, PING = 1, 3, 12


def read_length(stream: BinaryIO) -> int:
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * read_length(stream)


class Broker(threading.Thread):
    def __init__(self, listener: socket.socket) -> None:
        super().__init__(daemon=True)
        self.listener = listener
        self.messages: list[tuple[str, str]] = []
        self.start()

    def run(self) -> None:
        with contextlib.suppress(OSError), self.listener.accept()[0] as link, link.makefile("rb") as stream:
            while head := stream.read(1):
                body = stream.read(read_length(stream))
                if head[0] >> 4 == CONNECT:
                    link.sendall(b"\x20\x02\0\0")
                elif head[0] >> 4 == PING:
                    link.sendall(b"\xd0\0")
                elif head[0] >> 4 == PUBLISH:
                    end = 2 + int.from_bytes(body[:2], "big")
                    packet_id = body[end:end + 2] if head[0] & 6 else b""
                    self.messages.append((body[2:end].decode(), body[end + len(packet_id):].decode()))
                    if packet_id:
                        link.sendall(b"\x40\x02" + packet_id)
