import json
import os

import pytest

import trustee
from tests.trustee.support import plant
from trustee import Verdict, audit_files, load_receipt

HOSTILE = (
    '</td><img src=x onerror="document.title=1"><script>document.title=1</script>\u202e\x1b[2J'
)
NAME = "<b>&amp;\n"


@pytest.fixture
def phone(world, monkeypatch):
    monkeypatch.chdir(world.folder)
    names = ["mail/1", "mail/2", "photos/a/1", "photos/a/2", f"{NAME}/{NAME}", "notes"]
    plant(world.folder / "plain", dict.fromkeys(names, b""))
    trustee.encrypt_folder("plain", "phone", world.group())
    world.request(load_receipt("phone/mail/2.sealed"), "a warrant")
    world.request(load_receipt(f"phone/{NAME}/{NAME}.sealed"), HOSTILE)
    return world


def test_the_counts_come_first_and_quiet_records_are_not_listed(phone):
    survey = audit_files("phone", phone.group())
    lines = survey.to_text().split("\n")
    assert lines[0] == "6 records: 2 requested, 0 cannot tell, 4 not requested"
    assert "phone/mail/2.sealed: REQUESTED" in lines and all(map(str.isprintable, lines))
    assert "photos" not in survey.to_text() and "reader bob (" in survey.to_text()
    assert json.loads("".join(survey._json_lines())) == survey.to_json()
    phone.down = {"t0", "t1"}
    text = audit_files("phone", phone.group()).to_text()
    assert (text.count("CANNOT TELL"), text.count("t0 is not counted")) == (4, 1)
    assert text.count("\n  too few trustees") == 1


def test_every_record_in_a_folder_is_found_and_no_bad_file_passes(phone):
    sealed, receipt = phone.seal()
    phone.request(receipt)
    os.rename("phone/notes.sealed.receipt", "phone/renamed")
    os.unlink("phone/notes.sealed")
    bad = {"cut.receipt": receipt.to_text().encode()[:60], "cut": sealed[:60], "e.sealed": b""}
    plant(phone.folder / "phone", {"photos/a/1.sealed": sealed, "readme": b"translog", **bad})
    os.symlink("nowhere", "phone/gone.receipt")
    os.symlink(".", "phone/loop")
    os.mkdir("void")
    survey = audit_files(["phone", "void", "missing"], phone.group())
    assert list(survey.counts.values()) == [3, 0, 4]
    assert set(survey.unreadable) == {
        "void",
        "missing",
        *(f"phone/{n}" for n in [*bad, "gone.receipt"]),
    }
    assert audit_files(["phone/renamed", "void"], phone.group()).verdict == Verdict.CANNOT_TELL


def test_the_page_shows_the_tree_and_the_timeline_as_text(phone, browser):
    (path := phone.folder / "audit.html").write_text(audit_files("phone", phone.group()).to_html())
    page, loaded = browser.new_page(viewport={"width": 360, "height": 640}), []
    page.on("request", lambda request: loaded.append(request.url))
    page.goto(path.as_uri())
    assert (page.title(), loaded) == ("Audit of 6 records", [path.as_uri()])
    assert page.locator("img, script, #tree b").count() == 0
    assert page.locator("#counts b").all_inner_texts() == ["2", "0", "4"]
    rows = [row.split("\t")[1:] for row in page.locator("#timeline tr").all_inner_texts()[1:]]
    shown = HOSTILE.replace("\u202e\x1b", "\\u202e\\x1b")
    assert [row[1:] for row in rows] == [
        ["a warrant", "mail/2"],
        [shown, "<b>&amp;\\n/<b>&amp;\\n"],
    ]
    assert "bob (" in rows[0][0]
    photos = page.locator("details", has_text="photos/")
    assert page.locator("details", has_text="mail/").locator("li").first.is_visible()
    assert not photos.locator("li").first.is_visible()
    photos.locator("summary").first.click()
    assert photos.locator("li").first.inner_text().split() == ["a/", "2", "not", "requested"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
