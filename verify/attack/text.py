"""An attack as numbered lines for a terminal."""

from verify.model import Place
from verify.model.results import Attack


def printable(text: str) -> str:
    """The text with anything that could steer a terminal or reorder a line spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def where(place: Place, attack: Attack) -> str:
    """The line, with its file if the attack runs through several."""
    if not place.line:
        return ""
    if len({step.place.file for step in attack.steps if step.place.line}) == 1:
        return f"line {place.line}"
    return f"{place.file.replace(chr(92), '/').rpartition('/')[2]}:{place.line}"


def format_attack(attack: Attack) -> str:
    """One line for each step, then what has gone wrong."""
    width = len(str(len(attack.steps)))
    lines = []
    for number, step in enumerate(attack.steps, 1):
        who = f"{step.actor} -> {step.recipient}" if step.recipient else step.actor
        place = where(step.place, attack)
        line = (
            f"{number:>{width}}. {who}: {step.text}" if who else f"{number:>{width}}. {step.text}"
        )
        lines.append(f"{line}  [{place}]" if place else line)
    return "\n".join(map(printable, [*lines, attack.violation]))
