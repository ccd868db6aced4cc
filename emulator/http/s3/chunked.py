"""The aws-chunked encoding, in which clients send a body with its checksum after it.

<hex size>[;chunk-signature=...] CRLF <bytes> CRLF ... 0 CRLF [name:value CRLF]... CRLF
"""

import re

from emulator.http.s3.responses import S3Error

_MAX_LINE_BYTES = 1024
_MAX_TRAILERS = 16
_SIZE = re.compile(rb"([0-9a-fA-F]{1,15})(?:;.*)?")


def _malformed(problem: str) -> S3Error:
    return S3Error(400, "IncompleteBody", f"the aws-chunked body {problem}")


class ChunkedDecoder:
    def __init__(self) -> None:
        self.trailers: dict[str, str] = {}
        self._line = b""
        self._data_left = self._trailer_lines = 0
        self._expects = "size"

    def feed(self, data: bytes) -> bytes:
        """Take in more of the encoded body, and return the object's bytes that were in it."""
        payload, place = [], 0
        while place < len(data):
            if self._data_left:
                payload.append(data[place : place + self._data_left])
                place += len(payload[-1])
                self._data_left -= len(payload[-1])
                continue
            end = data.find(b"\n", place) + 1 or len(data)
            self._line += data[place:end]
            place = end
            if len(self._line) > _MAX_LINE_BYTES:
                raise _malformed("has a line that is too long")
            if self._line.endswith(b"\n"):
                self._take_line()
        return b"".join(payload)

    def finish(self) -> None:
        if self._expects != "trailer":
            raise _malformed("ends before its last chunk")
        self._take_line()

    def _take_line(self) -> None:
        line, self._line = self._line.rstrip(b"\r\n"), b""
        if self._expects == "size":
            if not (match := _SIZE.fullmatch(line)):
                raise _malformed("has a chunk with no size")
            self._data_left = int(match[1], 16)
            self._expects = "end of chunk" if self._data_left else "trailer"
        elif self._expects == "end of chunk":
            if line:
                raise _malformed("has a chunk longer than its size")
            self._expects = "size"
        else:
            self._trailer_lines += 1
            name, colon, value = line.decode("latin-1").partition(":")
            if self._trailer_lines > _MAX_TRAILERS or (line and not colon):
                raise _malformed("has a malformed trailer")
            if line:
                self.trailers[name.strip().lower()] = value.strip()
