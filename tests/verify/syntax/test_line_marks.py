"""Places in files that cpp or m4 has written."""

import pytest

from verify import ModelError, load_text
from verify.model import Place
from verify.syntax import load_texts
from verify.syntax.source import excerpt

MODEL = "free s: bitstring [private].\n{}\nquery attacker(s).\nprocess 0"


@pytest.mark.parametrize("grammar", [False, True])
@pytest.mark.parametrize(
    ("mark", "file", "line"),
    [
        ('# 40 "roles.pv"', "roles.pv", 40),
        ('# 1 "lib/a b.h" 1 3 4', "lib/a b.h", 1),
        ('#line 7 "model.m4"', "model.m4", 7),
        ("#line 7", "out.pv", 7),
        ('#line 7 "a.m4"\n#line 90\n', "a.m4", 91),
        (r'# 3 "C:\\models\\a.pv"', r"C:\models\a.pv", 3),
        ('(* a comment\n# 12 "in.pv"\nthat goes on *)', "in.pv", 13),
    ],
)
def test_a_mark_gives_the_place_of_the_next_line(mark, file, line, grammar):
    model = load_text(MODEL.format(mark), "out.pv", grammar=grammar)
    assert model.groups[0].statements[0].place == Place(file, line, 7)


def test_an_error_shows_the_text_that_was_read():
    with pytest.raises(ModelError) as caught:
        load_text('# 5 "a.pv"\nfree c: channel.\n# 5 "a.pv"\nprocess out(c, x)')
    assert (caught.value.place, caught.value.excerpt) == (("a.pv", 5, 16), "process out(c, x)")


@pytest.mark.parametrize(
    "line", ["#define A 1", "# a comment", ' # 4 "a.pv"', '# 4 "a.pv" type t.']
)
def test_no_other_line_is_skipped(line):
    with pytest.raises(ModelError, match="found `#`"):
        load_text(MODEL.format(line))


def test_a_mark_neither_opens_a_file_nor_moves_an_interface(tmp_path):
    (other := tmp_path / "other").write_text("private\n")
    text = MODEL.format(f'#line 1 "{other}"')
    assert excerpt(load_text(text).groups[0].statements[0].place) == ""
    assert load_texts([("own.pv", text)]).groups[0].statements[0].place[:2] == ("own.pv", 3)
