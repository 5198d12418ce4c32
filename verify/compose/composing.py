"""The calls for interfaces and exports, over file names."""

import os
from collections.abc import Iterable, Iterator

from verify.compose import bundled, interfaces
from verify.compose.composition import Composition, Text, read_text
from verify.compose.interfaces import Interface
from verify.model.errors import ModelError
from verify.model.results import Report
from verify.run.api import Listener
from verify.syntax import File

Files = File | Iterable[File]


def _texts(paths: Files) -> list[Text]:
    return [
        read_text(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]


def _compose(
    interface: Interface, implementations: Files, protocols: Files, libs: Files, concrete: bool
) -> tuple[list[list[Composition]], list[Composition]]:
    structures, models, libraries = _texts(implementations), _texts(protocols), _texts(libs)
    if not concrete:
        if not structures and not models:
            raise ModelError("name an implementation or a protocol")
        checks = [interface.implemented_by(structure) for structure in structures]
        return checks, [interface.used_by(model, libraries) for model in models]
    if not structures or not models:
        raise ModelError("a concrete run needs both an implementation and a protocol")
    return [], [interface.concrete(m, each, libraries) for m in models for each in structures]


def check_interface(
    interface: File,
    implementations: Files = (),
    protocols: Files = (),
    libs: Files = (),
    *,
    concrete: bool = False,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
    certify: bool = False,
    certificate: File | None = None,
) -> Iterator[Report]:
    """Yields a Report for each implementation, and then one for each protocol.

    An axiom that every implementation satisfies is discharged in the protocols' results. With
    `concrete`, each protocol is instead run on each implementation, where attacks can be replayed.
    `certify` is as for `check`. With a saved `certificate`, this acts as `check_certificate`.
    """
    checked = Interface(read_text(interface))
    parts = _compose(checked, implementations, protocols, libs, concrete)
    return interfaces.run(
        checked,
        *parts,
        timeout=timeout,
        workers=workers,
        on_progress=on_progress,
        certify=certify,
        certificate=certificate,
    )


def check_bundled(
    names: str | Iterable[str] = (),
    *,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
    certificate: File | None = None,
) -> Iterator[Report]:
    """Yields a Report for each of the project's own models, or for those named.

    Their proofs are always certified. With a saved `certificate`, the engine does not run.
    Raises ModelError for an unknown name or a bad certificate.
    """
    chosen = [names] if isinstance(names, str) else [*names]
    return bundled.check(
        chosen, timeout=timeout, workers=workers, on_progress=on_progress, certificate=certificate
    )


def export(
    protocols: Files = (),
    libs: Files = (),
    *,
    interface: File | None = None,
    implementations: Files = (),
    concrete: bool = False,
) -> dict[str, str]:
    """What would be proved, as plain ProVerif: the text of each model, by a name for its file.

    The arguments are those of `check_interface`, but `interface` may be left out. Nothing is
    written or proved. Raises ModelError for a bad file.
    """
    if interface is not None:
        checked = Interface(read_text(interface))
        checks, models = _compose(checked, implementations, protocols, libs, concrete)
        return exported(each for group in (*checks, models) for each in group)
    if concrete or _texts(implementations):
        raise ModelError("an implementation needs its interface")
    libraries = _texts(libs)
    return exported(Composition(text.name, (*libraries, text)) for text in _texts(protocols))


def exported(compositions: Iterable[Composition]) -> dict[str, str]:
    files: dict[str, str] = {}
    for composition in compositions:
        if composition.file_name in files:
            raise ModelError(f"two models would both be exported as `{composition.file_name}`")
        files[composition.file_name] = composition.export()
    return files


def write(files: dict[str, str], folder: str, *, replace: bool) -> list[str]:
    """Returns the paths. Nothing is written if a file with other contents would be lost."""
    paths = {os.path.join(folder, name): text.encode() for name, text in files.items()}
    try:
        for path, data in paths.items():
            if not replace and os.path.lexists(path):
                with open(path, "rb") as file:
                    if file.read(len(data) + 1) != data:
                        raise ModelError(f"`{path}` exists; --force replaces it")
        os.makedirs(folder, exist_ok=True)
        for path, data in paths.items():
            with open(path, "wb") as file:
                file.write(data)
    except OSError as error:
        raise ModelError(f"cannot write `{error.filename}`: {error.strerror}") from None
    return [*paths]
