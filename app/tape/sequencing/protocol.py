"""How the sequencer and the HTTP processes on its machine talk: pickles on a local socket."""

import asyncio
import os
import pickle
import socket
import struct
import sys
from typing import Any, cast

_LENGTH = struct.Struct("!I")
_CREDENTIALS = struct.Struct("3i")
# Elsewhere there are no abstract sockets, and every message goes through the queue.
IS_AVAILABLE = sys.platform == "linux"


def path_of(address: str) -> str:
    return f"\0{address}"


class Wire(asyncio.Protocol):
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
        self._transport = cast(asyncio.Transport, transport)
        # Any process may use an abstract name, and a pickle can run code.
        own = transport.get_extra_info("socket")
        peer = own.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if _CREDENTIALS.unpack(peer)[1] != os.geteuid():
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
        if self._transport and self.is_open:
            content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._transport.write(_LENGTH.pack(len(content)) + content)

    def close(self) -> None:
        if self._transport:
            self._transport.abort()
