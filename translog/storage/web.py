"""A tile tree behind a URL."""

from translog.storage.base import Source
from translog.system.web import Client


class WebSource(Source):
    parallel = 8

    def __init__(self, url: str) -> None:
        self._client = Client(url)
        self.location = self._client.url

    def read(self, path: str, limit: int) -> bytes | None:
        reply = self._client.get(path, limit)
        # A public bucket that cannot be listed answers 403 for a file that it lacks.
        if reply.status in (404, 410) or (reply.status == 403 and ".p/" in path):
            return None
        if reply.status != 200:
            raise reply.error()
        return reply.body

    def close(self) -> None:
        self._client.close()
