"""Attacks as text and as a page."""

from html.parser import HTMLParser

from verify.attack import format_attack, search_attack
from verify.model import Place
from verify.model.results import Attack, Result, Step, Verdict
from verify.output.html import render
from verify.syntax import load_text

HOSTILE = '<script>alert(1)</script>"><img src=x>&amp;\x1b[2J\n\u202e'
SPELT = '<script>alert(1)</script>"><img src=x>&amp;\\x1b[2J\\n\\u202e'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def attack_on(text):
    model = load_text(text, "test.pv")
    return search_attack(model, model.groups[0].statements[0])


def hostile_attack():
    place = Place(HOSTILE, 3, 1)
    steps = (
        Step(HOSTILE, HOSTILE, HOSTILE, "attacker", place),
        Step("event", HOSTILE, HOSTILE, place=Place("other.pvl", 1, 1)),
    )
    return Attack(steps, HOSTILE)


def test_steps_are_numbered_and_name_their_process_and_line():
    attack = attack_on(
        """free c: channel. free s: bitstring [private].
        fun encrypt(bitstring, bitstring): bitstring.
        reduc forall x, k: bitstring; decrypt(encrypt(x, k), k) = x.
        query attacker(s).
        let Server = in(c, key: bitstring);
          new salt: bitstring; out(c, encrypt((salt, s), key)).
        process ! Server"""
    )
    assert format_attack(attack).splitlines() == [
        "1. attacker -> Server: a1 on c  [line 5]",
        "2. Server: new salt  [line 6]",
        "3. Server -> attacker: M1 = encrypt((salt, s), a1) on c  [line 6]",
        "4. attacker: knows s, computed as decrypt(M1, a1).2",
        "So attacker(s) holds.",
    ]


def test_a_message_that_doubles_at_each_step_stays_short():
    lets = "".join(f"let x{n + 1} = h(x{n}, x{n}) in " for n in range(40))
    attack = attack_on(
        "free c: channel. fun h(bitstring, bitstring): bitstring. event e(bitstring)."
        f"query x: bitstring; event(e(x)). process new x0: bitstring; {lets} event e(x40)"
    )
    assert len(format_attack(attack)) < 3000


def test_text_cannot_steer_a_terminal():
    lines = format_attack(hostile_attack()).split("\n")
    assert len(lines) == 3 and all(line.isprintable() for line in lines)
    assert lines[1].endswith("[other.pvl:1]") and lines[2] == SPELT


def test_text_stays_text_in_the_page():
    texts = (HOSTILE,)
    result = Result(
        "lemma", HOSTILE, Verdict.FALSE, Place(HOSTILE, 1, 1), HOSTILE, HOSTILE,
        hostile_attack(), texts, texts, HOSTILE,
    )  # fmt: skip
    html = render([(HOSTILE, [result])])
    page = Page(html)
    assert not {"script", "img", "link"} & {tag for tag, _ in page.tags}
    assert not any("src" in attributes for _, attributes in page.tags)
    assert page.text.count(SPELT) >= 5 and "\x1b" not in html and "\u202e" not in html


def test_the_page_links_each_verdict_to_its_diagram():
    steps = (Step("output", "A", "m", "attacker"), Step("input", "attacker", "m", "A"))
    results = [
        Result("query", "one", Verdict.TRUE),
        Result("query", "two", Verdict.FALSE, attack=Attack(steps, "broken")),
        Result("query", "three", Verdict.UNKNOWN, reason="out of time"),
    ]
    page = Page(render([("a.pv", results), ("b.pv", results[1:2]), ("c.pv", [])]))
    links = [attributes["href"] for tag, attributes in page.tags if tag == "a"]
    assert links == [f"#{a['id']}" for _, a in page.tags if "id" in a] and len(set(links)) == 2
    steps = [a.get("class", "") for tag, a in page.tags if tag == "div"]
    arrows = [look.split()[2] for look in steps if "arrow" in look]
    assert arrows == ["right", "left"] * 2
    assert {"1 true, 2 false, 1 cannot be proved", "out of time", "broken"} <= set(page.text)
