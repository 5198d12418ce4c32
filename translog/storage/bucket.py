"""A tile tree in an S3 bucket, through obstore. Conditional writes take the place of a lock."""

import os
import re
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING

from translog.errors import ForkError, InputError, StorageError
from translog.formats.inflate import Inflater
from translog.formats.text import printable
from translog.storage.base import JOURNAL, Conflict, Store, http_headers
from translog.system.console import require_extra

require_extra("obstore", "s3", "a log in a bucket")

from obstore import exceptions  # noqa: E402
from obstore.store import S3Store  # noqa: E402

if TYPE_CHECKING:
    from obstore import PutMode
    from obstore.store import S3Config

_URL = re.compile(r"s3://([A-Za-z0-9][A-Za-z0-9._-]*)((?:/(?!\.\.?(?:/|$))[\w.+=@-]+)*)/?")
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
# Before each try of a write that met a rival's, which S3 refuses for as long as that one lasts.
_PAUSES = (0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_LOST_RACE = (exceptions.PreconditionError, exceptions.AlreadyExistsError)


def client_config(environment: Mapping[str, str]) -> "S3Config":
    """Anonymous unless credentials are named, so that no instance-metadata service is asked."""
    config: S3Config = {"conditional_put": "etag"}
    if not any(environment.get(name) for name in _CREDENTIALS):
        config["skip_signature"] = True
    return config


class BucketStore(Store):
    """The endpoint, the region and the credentials come from the usual AWS_ variables."""

    parallel = 16
    # obstore starts its threads once, and in a forked child would wait for them for ever.
    _started_in: int | None = None

    def __init__(self, url: str) -> None:
        self.location = url.rstrip("/")
        match = _URL.fullmatch(url)
        if not match:
            raise InputError(f"'{printable(url, 100)}' is not of the form s3://BUCKET/PREFIX")
        endpoints = (value for name, value in os.environ.items() if name.startswith("AWS_ENDPOINT"))
        plain = any(endpoint.startswith("http://") for endpoint in endpoints)
        with self._errors(""):
            self._bucket = S3Store(
                match[1],
                prefix=match[2].lstrip("/") or None,
                config=client_config(os.environ),
                client_options={"allow_http": plain, "timeout": timedelta(seconds=60)},
                retry_config={"max_retries": 4, "retry_timeout": timedelta(seconds=20)},
            )

    @contextmanager
    def _errors(self, path: str) -> Iterator[None]:
        if BucketStore._started_in not in (None, os.getpid()):
            raise StorageError(
                f"{self.location} cannot be reached from a process that was forked after its "
                "parent used a bucket: open the log only in the workers, or start them with spawn"
            )
        BucketStore._started_in = os.getpid()
        try:
            yield
        except (exceptions.BaseError, OSError) as error:
            # obstore follows its one line with a dump.
            cause = " ".join(str(error).partition("\n\nDebug source")[0].split())
            raise StorageError(f"{self.name(path)}: {printable(cause, 400)}") from error

    def read(self, path: str, limit: int) -> bytes | None:
        try:
            loaded = self.load(path, limit)
        except StorageError as error:
            # A bucket that cannot be listed answers 403 for a file that it lacks.
            if ".p/" in path and isinstance(error.__cause__, exceptions.PermissionDeniedError):
                return None
            raise
        return None if loaded is None else loaded[0]

    def load(self, path: str, limit: int) -> tuple[bytes, str] | None:
        with self._errors(path):
            try:
                result = self._bucket.get(path)
            except (FileNotFoundError, exceptions.NotFoundError):
                return None
            meta, gzipped = result.meta, result.attributes.get("Content-Encoding") == "gzip"
            # Data that does not compress grows a little.
            room = 2 * limit + 1024 if gzipped else limit
            if meta["size"] > room:
                raise self.too_large(path, limit)
            data = bytearray()
            # A chunked reply can be longer than the size that it declares.
            for chunk in result.stream(min_chunk_size=room + 1):
                data += chunk
                if len(data) > room:
                    raise self.too_large(path, limit)
        return self._inflate(path, data, limit) if gzipped else bytes(data), meta["e_tag"] or ""

    def _inflate(self, path: str, data: bytearray, limit: int) -> bytes:
        inflater = Inflater()
        with suppress(zlib.error):
            plain = inflater.decompress(data, limit + 1)
            if len(plain) > limit:
                raise self.too_large(path, limit)
            if inflater.eof:
                return plain
        raise StorageError(f"{self.name(path)} holds damaged gzip data")

    def _put(self, path: str, data: bytes, mode: "PutMode") -> str | None:
        """The new version, or None if the condition failed."""
        headers = {"Cache-Control": "no-store"} if path == JOURNAL else http_headers(path)
        with self._errors(path):
            try:
                result = self._bucket.put(
                    path, data, mode=mode, attributes=headers, use_multipart=False
                )
            except _LOST_RACE:
                return None
        return result["e_tag"] or ""

    def swap(self, path: str, data: bytes, version: str | None) -> str:
        if version == "":
            raise StorageError(f"{self.location} gives no ETags, so it cannot hold a log safely")
        new = self._put(path, data, "create" if version is None else {"e_tag": version})
        if new is not None:
            return new
        # When a reply is lost, the client's retry is refused because of its own first attempt.
        current = self.load(path, 1 << 30)
        if current is None or current[0] != data:
            raise Conflict(f"another writer changed {self.name(path)}")
        return current[1]

    def create(self, files: Mapping[str, bytes]) -> None:
        def create_one(path: str) -> None:
            for pause in _PAUSES:
                time.sleep(pause)
                if self._put(path, files[path], "create") is not None:
                    return
                # None: a rival's write is still under way, or it has removed this partial tile.
                existing = self.read(path, 1 << 30)
                if existing == files[path]:
                    return
                if existing is not None:
                    raise ForkError(f"{self.name(path)} already exists with other contents")
            raise StorageError(f"{self.name(path)} can be neither created nor read")

        for _ in self.map(create_one, files):
            pass

    def check_conditions(self) -> None:
        path = f".probe-{os.urandom(8).hex()}"
        version = self._put(path, b"first", "create")
        try:
            honoured = (
                version
                and self._put(path, b"second", "create") is None
                and self._put(path, b"third", {"e_tag": version})
                and self._put(path, b"fourth", {"e_tag": version}) is None
            )
        finally:
            with self._errors(path):
                self._bucket.delete(path)
        if not honoured:
            raise StorageError(f"{self.location} ignores conditional writes, so a log could fork")

    def repair(self, path: str, data: bytes) -> None:
        self._put(path, data, "overwrite")

    def names(self, folder: str) -> list[str]:
        with self._errors(folder):
            found = self._bucket.list(folder).collect()
        return [item["path"].rpartition("/")[2] for item in found]

    def remove(self, folder: str) -> None:
        if paths := [f"{folder}/{name}" for name in self.names(folder)]:
            with self._errors(folder):
                self._bucket.delete(paths)
