"""What proofs are made of: terms, constraints, equations and goals. Nothing here knows a model."""


class Refusal(Exception):
    """A proof is not accepted."""


class Rejected(Refusal):
    """A step is wrong, or the certificate is damaged. The arguments are the rule and the cause."""

    def __str__(self) -> str:
        return f"rejected step, in `{self.args[0]}`: {self.args[1]}"


class Uncovered(Refusal):
    """The proof may be right, but needs what the checker lacks. The argument says what."""

    def __str__(self) -> str:
        return f"gap in coverage: {self.args[0]}"


def require(condition: bool, rule: str, cause: str) -> None:
    if not condition:
        raise Rejected(rule, cause)


def support(condition: bool, feature: str) -> None:
    if not condition:
        raise Uncovered(feature)
