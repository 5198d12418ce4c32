"""Compares the trees that the fast parser and the lark grammar build from one text."""

import sys

from verify import ModelError
from verify.syntax.grammar import Reader
from verify.syntax.parser import Parser
from verify.syntax.source import Sources, normalise
from verify.syntax.tree import Tree, walk


def flattened(reader, text, library):
    try:
        parser = reader(Sources(), "m.pv", normalise(text))
        trees, *main = (parser.library(),) if library else parser.model()
    except ModelError:
        return None
    # Lists, and the type that `channel c.` implies, have no first token to be placed at.
    return [
        (
            node.kind,
            node.text,
            len(node.parts),
            node.kind == "list" or node.text == "channel" or node.at,
        )
        for node in walk(Tree("list", 0, "", [*trees, *main]))
    ]


def assert_agreement(text, library=False):
    """Returns whether both accept it."""
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 30_000))
    fast, slow = (flattened(reader, text, library) for reader in (Parser, Reader))
    assert (fast is None) == (slow is None), f"only one parser accepts:\n{text}"
    for ours, theirs in zip(fast or (), slow or (), strict=False):
        assert ours == theirs, f"{ours} against {theirs}:\n{text}"
    return fast is not None
