"""A tile tree behind a URL."""

from translog.formats.index import MAX_ANSWER
from translog.storage.base import Missing, Source
from translog.system.web import Client


class WebSource(Source):
    parallel = 8
    may_be_stale = True

    def __init__(self, url: str) -> None:
        self._client = Client(url)
        self.location = self._client.url

    def read(self, path: str, limit: int) -> bytes | None:
        reply = self._client.get(path, limit, fresh=not path.startswith("tile/"))
        # A public bucket that cannot be listed answers 403 for a file that it lacks.
        if reply.status in (404, 410) or (reply.status == 403 and ".p/" in path):
            return None
        if 400 <= reply.status < 500:
            raise Missing(str(reply.error()))
        if reply.status != 200:
            raise reply.error()
        return reply.body

    def look_up(self, digest: bytes) -> bytes | None:
        return self.read(f"index/v1/{digest.hex()}", MAX_ANSWER)

    def close(self) -> None:
        self._client.close()
