"""Running an application under uvicorn."""

import signal
import socket
import threading
from collections.abc import Awaitable, Callable
from typing import Any

from translog.errors import InputError, StorageError
from translog.servers import asgi
from translog.servers.asgi import Message, Receive, Send
from translog.system.console import describe, require_extra


def _http_protocol() -> Any:
    try:
        from translog.servers.protocol import Direct
    except ImportError:
        return "h11"
    return Direct


def require_server() -> None:
    require_extra("uvicorn", "serve", "running a server")


def serve(
    app: Callable[[Message, Receive, Send], Awaitable[None]],
    host: str = "127.0.0.1",
    port: int = 8080,
    on_ready: Callable[[str], object] | None = None,
) -> None:
    """Runs a LogApp or a WitnessApp until SIGINT or SIGTERM, and finishes the requests under way.

    `on_ready` gets the URL once connections are accepted. Port 0 picks a free one. Raises Error
    if the `serve` extra is not installed, and StorageError if the address cannot be used.
    """
    require_server()
    import uvicorn

    if not 0 <= port <= 65535:
        raise InputError(f"a port is from 0 to 65535, not {port}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=4096)
    except (OSError, TypeError) as error:
        raise StorageError(f"cannot listen on {host} port {port}: {describe(error)}") from error
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="on",
        http=_http_protocol(),
        ws="none",
        backlog=4096,
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=asgi.GRACE,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again when it is done. With these, that is a plain return.
    in_main = threading.current_thread() is threading.main_thread()
    stops = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {stop: signal.signal(stop, server.handle_exit) for stop in stops}
    try:
        if on_ready:
            address, port = listener.getsockname()[:2]
            on_ready(f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}")
        server.run([listener])
    finally:
        listener.close()
        for stop, handler in previous.items():
            signal.signal(stop, handler)
