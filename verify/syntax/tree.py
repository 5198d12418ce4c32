"""The syntax tree. One class serves every construct, since only the checker reads it."""


class Tree:
    """`at` is an offset into Sources. Only a "name" or a "call" has an identifier as its text."""

    __slots__ = ("at", "kind", "parts", "text")

    def __init__(self, kind: str, at: int, text: str, parts: "list[Tree]") -> None:
        self.kind = kind
        self.at = at
        self.text = text
        self.parts = parts


ABSENT = Tree("absent", 0, "", [])


def walk(tree: Tree) -> list[Tree]:
    found = [tree]
    for node in found:
        found += node.parts
    return found
