"""The protocol between the sequencer and the HTTP processes on the same machine.

Each message is a pickle, preceded by its length in four bytes. The messages travel over an abstract
Unix socket, which is a Linux socket that has a name but no file. An HTTP process sends `(ticket,
handover)`. The sequencer sends `(output lines, [(ticket, verdict), ...])`.
"""

import asyncio
import os
import pickle
import socket
import struct
import sys
from typing import Any, cast

_LENGTH = struct.Struct("!I")
_CREDENTIALS = struct.Struct("3i")
# Other systems have no abstract sockets, so there every submission goes through the queue.
IS_AVAILABLE = sys.platform == "linux"


def path_of(address: str) -> str:
    """Returns the socket path for an address. The leading zero byte makes it abstract."""
    return f"\0{address}"


class PickleProtocol(asyncio.Protocol):
    """One end of a connection. A subclass handles each complete message in `received`."""

    def __init__(self) -> None:
        self._transport: asyncio.Transport | None = None
        self._unread = bytearray()

    @property
    def is_open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    @property
    def unsent_bytes(self) -> int:
        return self._transport.get_write_buffer_size() if self._transport else 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Accepts the connection only if the other process runs as the same user."""
        self._transport = cast(asyncio.Transport, transport)
        # Any process can connect to an abstract socket, and loading a pickle can run code.
        sock = transport.get_extra_info("socket")
        peer = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        _process, user, _group = _CREDENTIALS.unpack(peer)
        if user != os.geteuid():
            self.close()

    def data_received(self, data: bytes) -> None:
        unread, start = self._unread, 0
        unread += data
        while self.is_open and len(unread) - start >= _LENGTH.size:
            end = start + _LENGTH.size + _LENGTH.unpack_from(unread, start)[0]
            if end > len(unread):
                break
            self.received(pickle.loads(unread[start + _LENGTH.size : end]))
            start = end
        del unread[:start]

    def received(self, message: Any) -> None:
        raise NotImplementedError

    def send(self, message: object) -> None:
        """Sends a message without waiting. Does nothing if the connection is closed."""
        if self._transport and self.is_open:
            content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._transport.write(_LENGTH.pack(len(content)) + content)

    def close(self) -> None:
        """Closes the connection at once, and drops whatever has not been sent."""
        if self._transport:
            self._transport.abort()
