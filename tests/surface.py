"""Lists what a program can use: names, members, arguments, subcommands and flags.

`python -m tests.surface > tests/stored/surface-VERSION.txt` records a release.
"""

import argparse
import importlib
import inspect
from unittest import mock

MODULES = ("translog", "translog.support", "trustee", "trustee.firmware", "verify")
COMMANDS = {"translog": "translog.cli", "trustee": "trustee.cli", "translog-verify": "verify.cli"}


def ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in MODULES


def parameters(thing):
    """As a signature is written, with a bare `=` for a default. None if it is not our function."""
    if not callable(thing) or not ours(thing):
        return None
    try:
        signature = inspect.signature(thing)
    except ValueError:  # an exception with Python's own constructor
        return None
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=0", "=")


def exports():
    for module in MODULES:
        if importlib.util.find_spec(module):
            found = importlib.import_module(module)
            yield from ((f"{module}.{name}", getattr(found, name)) for name in found.__all__)


def members(cls):
    for base in filter(ours, cls.__mro__):
        for name in (*vars(base), *vars(base).get("__annotations__", ())):
            if not name.startswith("_") or name in ("__enter__", "__iter__", "__len__"):
                yield name, getattr(cls, name, None)


def flags(name, parser):
    for action in parser._actions:
        yield from (f"{name} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                yield from flags(f"{name} {word}", inner)


class Caught(BaseException):
    pass


def parser_of(module):
    def catch(parser, *_):
        raise Caught(parser)

    with mock.patch.multiple(
        argparse.ArgumentParser, parse_args=catch, parse_intermixed_args=catch
    ):
        try:
            importlib.import_module(module).main([])
        except Caught as caught:
            return caught.args[0]


def surface():
    """Each public thing, with its parameters if it has any."""
    found = {}
    for name, thing in exports():
        found[name] = parameters(thing)
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": parameters(value) for member, value in members(thing)}
            if issubclass(thing, Exception):
                found |= {f"{name} < {base.__name__}": None for base in thing.__mro__[1:-3]}
    for command, module in COMMANDS.items():
        found |= dict.fromkeys(flags(command, parser_of(module)))
    return found


if __name__ == "__main__":
    for name, signature in sorted(surface().items()):
        print(name + (signature or ""))
