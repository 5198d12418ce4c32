"""Appending through a server's POST /add."""

from collections.abc import Sequence

from translog.errors import FormatError, InputError, StorageError
from translog.formats.text import decode_number
from translog.system.web import Client, check_token
from translog.write.base import LogWriter


class RemoteLog(LogWriter):
    # A request carries one entry, and only waiting for each answer keeps their order.
    _batch_entries = 1

    def __init__(self, url: str, token: str | None = None) -> None:
        if url.lower().startswith("s3://"):
            raise InputError("to append to a bucket, name the log's directory or its server's URL")
        self._client = Client(url)
        self._headers = {"Content-Type": "application/octet-stream"}
        if token is not None:
            self._headers["Authorization"] = f"Bearer {check_token(token)}"

    def _commit(self, entries: list[bytes]) -> Sequence[int]:
        [entry] = entries
        reply = self._client.post("add", entry, self._headers, limit=4096)
        if reply.status != 200:
            raise reply.error()
        try:
            return [decode_number(reply.body.decode(errors="replace").strip(), "the answer")]
        except FormatError as error:
            raise StorageError(f"{reply.url} gave no index: {error}") from None

    def close(self) -> None:
        self._client.close()
