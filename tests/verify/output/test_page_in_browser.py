"""The attack page, as Chromium lays it out."""

import pytest

from verify import Attack, Place, Report, Result, Step, Verdict, to_html

LONG = "a_very_long_name_" * 30


@pytest.fixture(params=[1280, 500])
def page(browser, request):
    far = Place(f"{LONG}.pv", 7, 1)
    round_ = (
        Step("output", LONG, f"f({LONG})", "attacker", far),
        Step("input", "attacker", "g(x, y), " * 400, "Bob", Place("m.pv", 1, 1)),
        Step("event", "Bob", f"e({LONG})", place=far),
        Step("knowledge", "attacker", "knows s"),
    )
    result = Result("query", LONG, Verdict.FALSE, attack=Attack(round_ * 10, LONG))
    page = browser.new_page(viewport={"width": request.param, "height": 700})
    page.set_content(to_html([Report(LONG, (result,))]))
    yield page
    page.close()


def boxes(page, selector):
    script = "found => found.map(each => each.getBoundingClientRect().toJSON())"
    return page.eval_on_selector_all(selector, script)


def test_long_labels_leave_the_diagram_whole(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    lines = [box["left"] + box["width"] / 2 for box in boxes(page, ".life")]
    actors = boxes(page, ".actor")
    assert [box["left"] + box["width"] / 2 for box in actors] == pytest.approx(lines, abs=1)
    assert all(one["right"] < other["left"] for one, other in zip(actors, actors[1:], strict=False))
    for arrow in boxes(page, ".diagram .arrow"):
        assert all(min(abs(arrow[end] - x) for x in lines) < 2 for end in ("left", "right"))
    steps = boxes(page, ".diagram .step")
    assert len(steps) == 40 and all(step["height"] < 200 for step in steps)
    assert all(one["bottom"] <= other["top"] for one, other in zip(steps, steps[1:], strict=False))
    (diagram,) = boxes(page, ".diagram")
    for text in boxes(page, ".diagram .step > span"):
        assert diagram["left"] <= text["left"] and text["right"] <= diagram["right"]


def test_the_actors_stay_in_view(page):
    page.locator(".diagram .step").last.scroll_into_view_if_needed()
    assert boxes(page, ".diagram .step")[0]["bottom"] < 0
    assert all(0 <= box["top"] and box["bottom"] <= 700 for box in boxes(page, ".actor"))
    on_top = """each => { const box = each.getBoundingClientRect();
        return document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2) == each }"""
    assert page.locator(".actor.hostile").evaluate(on_top)


def test_the_legend_shows_each_look(page):
    script = """found => found.map(each => { const style = getComputedStyle(each);
        return [style.backgroundColor, style.borderBottom].join() })"""
    used, shown = (page.eval_on_selector_all(f".{x} .step", script) for x in ("diagram", "legend"))
    assert set(used) <= set(shown) and len(set(shown)) == len(shown) == 5
