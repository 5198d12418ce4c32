"""The reader's side: log a request, gather the trustees' shares, and open a sealed file."""

from collections.abc import Sequence
from typing import BinaryIO

from trustee import files
from trustee.formats import envelope
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope
from trustee.formats.keys import PrivateKey
from trustee.kinds import Connect
from trustee.options import DEFAULTS, Options
from trustee.roles.session import Decryption, Job, Session


def decrypt(
    source: files.Location | BinaryIO,
    target: files.Location | BinaryIO,
    *,
    trustees: Sequence[Card],
    log: files.Location,
    key: PrivateKey,
    purpose: str,
    token: str | None = None,
    overwrite: bool = False,
    sync: bool = False,
    options: Options = DEFAULTS,
    connect: Connect | None = None,
) -> Decryption:
    """Publish a request, and decrypt `source` to `target`, each a path or a binary stream.

    The request is signed with the reader's `key`, and its `purpose` is public for ever. `log` is a
    directory, or the URL of `translog serve` with its bearer `token`. Whatever can be checked is
    checked before the request is logged.

    A `target` that is a path appears only on success, with mode 0600, and replaces a file only with
    `overwrite`. Past 64 MiB it is sure to be on the disk only with `sync`. A stream gets only
    authentic bytes, but on failure it may have got just the first of them.

    Raises InputError for a bad file, path or purpose. Raises DecryptionError if the reader is not
    named, too few trustees help, the log is behind a trustee, or the content was altered.
    """
    files.Inputs([source, log]).protect(target)
    with files.reading(source) as sealed:
        with files.blaming(source):
            job = Job(Envelope.read(sealed))
            envelope.check_length(sealed)
        session = Session(trustees, log, key, purpose, token, options, connect)
        session.admit(job)
        with (
            files.writing(target, overwrite=overwrite, private=True, sync=sync) as plain,
            session,
        ):
            session.probe([job])
            session.require_ready(job)
            session.publish([job])
            session.collect([job])
            with files.blaming(source):
                job.open(sealed).copy_to(plain)
    return job.report()
