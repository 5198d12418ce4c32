"""Which web addresses are accepted."""

from urllib.parse import SplitResult, urlsplit

from translog.errors import InputError
from translog.formats.text import printable


def split_url(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.username is not None:
            raise InputError("a URL cannot hold a user name or password")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            visible = parts.netloc.isprintable() and " " not in parts.netloc
            if visible and parts.hostname.encode("idna"):
                return parts
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(f"'{printable(url, 100)}' is not an http or https URL")


def base_url(url: str) -> str:
    """`url` in the form that a slash and a path can follow, or InputError."""
    parts = split_url(url.strip())
    if parts.query or parts.fragment:
        raise InputError(f"'{printable(url, 100)}' cannot have a query or a fragment")
    return parts.geturl().rstrip("/")
