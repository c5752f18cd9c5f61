from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import sync_playwright

from tests.support import fleet
from tests.support.programs import program
from tests.support.values import curve, store

NAME = '<img src=x onerror="document.title=1"> & ' + "long" * 30


@pytest.fixture
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


def test_a_visitor_finds_a_point_and_its_curve_on_a_desktop_and_on_a_phone(
    browser, serve, database, sql
):
    fleet.follow(sql, 120)
    point = "17Z0000000000007"
    sql("UPDATE collector.labels SET name = %s, site = 'Fos' WHERE point = %s", NAME, point)
    start = datetime.now(UTC) - timedelta(hours=5)
    store(database, curve(start, [900] * 60 + [(700, "A05")] * 30 + [800] * 60, point=point))
    address = str(serve().base_url)

    backgrounds = set()
    for width, scheme in [(1280, "light"), (340, "dark")]:
        page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
        requests, complaints = watch(page)
        page.goto(address)
        assert page.get_by_role("heading", level=1).inner_text() == "All is well"
        assert page.locator(".point .cells i").first.bounding_box()["width"] >= 4
        assert fits(page)
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))

        page.get_by_role("link", name="Next").click()
        page.get_by_text("51 to 100 of 120").wait_for()
        page.get_by_label("Find a point").fill("fos")
        page.get_by_role("button", name="Find").click()
        page.wait_for_url("**?q=fos*")
        assert fits(page)
        page.get_by_role("link", name=NAME).click()
        page.get_by_role("link", name="6 hours").click()
        page.wait_for_url("**hours=6")

        assert page.title() == f"{NAME} · collector"
        plot, marks = (page.locator(part).bounding_box() for part in (".frame", ".marks"))
        assert plot["x"] < marks["x"] < marks["x"] + 10 < plot["x"] + plot["width"]
        assert fits(page)
        assert not complaints
        assert all(request.startswith(f"{address}?") for request in requests[1:])
    assert len(backgrounds) == 2


def watch(page):
    """What it fetches, and what it logs: a breach of its security policy would show there."""
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    return requests, complaints


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
