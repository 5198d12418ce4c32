"""How an entry gives the keys under which an index lists it.

A rule is data, so a log, a witness and a reader can agree on one and run nobody's code.
"""

import re
from collections.abc import Callable, Iterable

from translog.errors import InputError
from translog.formats.text import printable

MAX_RULE = 1024
_NUMBER = "(0|[1-9][0-9]{0,4})"
_CLAUSE = re.compile(
    rf"(?:entry|bytes {_NUMBER} (?!0){_NUMBER}|word {_NUMBER})(?: prefix ((?:[0-9a-f]{{2}})+))?"
)
_APPLICATION = re.compile(r"app [!-:<-~]+")
_Finder = Callable[[bytes], Iterable[bytes]]


class KeyRule:
    """Says which keys an entry has. `str()` gives the text, which is signed with an index's root.

    `text` is one clause, or several joined by `;`. Each gives an entry one key or none:

        entry                the whole entry
        bytes START LENGTH   that many bytes from START, counted from 0, if the entry has them all
        word N               the word N, counted from 0, between ASCII white space

    A clause that ends with `prefix HEX` applies only to entries that begin with those bytes.

    For anything else, the text is `app NAME` and `function(entry)` returns the keys, as bytes.
    It must accept any entry, and give the same keys everywhere and for ever: when it changes, so
    must NAME. Raises InputError for a text that is none of these.
    """

    def __init__(self, text: "str | KeyRule", function: _Finder | None = None) -> None:
        if isinstance(text, KeyRule):
            function, text = function or text._function, text._text
        clauses = [" ".join(clause.split()) for clause in text.split(";")]
        self._text: str = "; ".join(clauses)
        self._function: _Finder | None = function
        self._clauses: list[_Finder] = []
        if len(self._text) > MAX_RULE:
            raise InputError(f"a key rule has at most {MAX_RULE:,} characters")
        if not _APPLICATION.fullmatch(self._text):
            if function is not None:
                raise InputError("a key rule with a function has the text 'app NAME'")
            self._clauses = list(map(_finder, clauses))

    def keys(self, entry: bytes) -> set[bytes]:
        """The entry's keys. Raises InputError if an application's function is missing or fails."""
        if self._clauses:
            return {key for clause in self._clauses for key in clause(entry)}
        function = self._require_code()
        try:
            keys = set(function(entry))
        except Exception as error:
            # To skip the entry would be to prove later that it is absent.
            raise InputError(f"the function of '{self}' raised {error!r}") from error
        if not all(isinstance(key, bytes) for key in keys):
            raise InputError(f"the function of '{self}' must return a collection of bytes")
        return keys

    def _require_code(self) -> _Finder:
        if self._function is None and not self._clauses:
            raise InputError(
                f"the key rule '{self}' needs its function: give KeyRule(text, function) "
                "in code, or --rule-from MODULE:NAME on the command line"
            )
        return self._function or self.keys

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"KeyRule({self._text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KeyRule) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)


def with_code(rule: KeyRule, known: Iterable[KeyRule]) -> KeyRule:
    """A rule that was read from a file, with its function if the operator has given one."""
    return next((other for other in known if other == rule), rule)


def _finder(clause: str) -> _Finder:
    match = _CLAUSE.fullmatch(clause)
    if not match:
        raise InputError(
            f"'{printable(clause, 60)}' is not a key rule: expected entry, bytes START LENGTH or "
            "word N, and then perhaps prefix and lower-case hex"
        )
    start, length, word, prefix = *match.groups()[:3], bytes.fromhex(match[4] or "")
    if word is not None:
        at = int(word)
        return lambda entry: entry.split(None, at + 1)[at : at + 1] * entry.startswith(prefix)
    if start is not None:
        first, stop = int(start), int(start) + int(length)
        return lambda entry: [entry[first:stop]] * (len(entry) >= stop and entry.startswith(prefix))
    return lambda entry: [entry] * entry.startswith(prefix)
