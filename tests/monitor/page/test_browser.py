import csv
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect, sync_playwright

from collector.config.settings import Address, HttpSettings
from collector.export.download import values_of
from collector.monitor import server
from collector.monitor.page import StatusPage
from tests.support import autumn, fleet
from tests.support.commands import free_port
from tests.support.programs import program
from tests.support.values import POINT, at, curve, store

NAME = '<img src=x onerror="document.title=1"> & ' + "long" * 30
DESKTOP = {"viewport": {"width": 1280, "height": 800}, "color_scheme": "light"}
PHONE = {"viewport": {"width": 340, "height": 740}, "color_scheme": "dark", "has_touch": True}


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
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
    for screen in (DESKTOP, PHONE):
        page = browser.new_page(**screen)
        requests, complaints = watch(page)
        page.goto(address)
        assert page.get_by_role("heading", level=1).inner_text() == "All is well"
        assert page.locator(".point .cells i").first.bounding_box()["width"] >= 4
        assert fits(page)
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))

        page.get_by_role("link", name="Next").click()
        page.get_by_text("51 to 100 of 120").wait_for()
        assert screen is DESKTOP or too_small_to_tap(page) == []
        page.get_by_label("Find a point").fill("fos")
        page.get_by_role("button", name="Find").click()
        page.wait_for_url("**?q=fos*")
        assert fits(page)
        name = page.get_by_role("link", name=NAME)
        assert name.evaluate("link => link.scrollWidth <= link.clientWidth")
        name.click()
        page.get_by_role("link", name="6 hours").click()
        page.wait_for_url("**hours=6")

        assert page.title() == f"{NAME} · collector"
        plot, marks = (page.locator(part).bounding_box() for part in (".frame", ".marks"))
        assert plot["x"] < marks["x"] < marks["x"] + 10 < plot["x"] + plot["width"]
        assert fits(page)
        page.get_by_role("link", name="Points that match “fos”").click()
        expect(page.get_by_label("Find a point")).to_have_value("fos")
        assert not complaints
        assert all(request.startswith(f"{address}?") for request in requests[1:])
        page.close()
    assert len(backgrounds) == 2


def test_any_minute_of_the_day_when_clocks_go_back_is_read_by_mouse_keyboard_or_finger(
    browser, serve, url, sql
):
    def power(time):
        row = rig.world.version(rig.world.points[0], "active_withdrawn", at(time))
        return f"{row.value:,.0f} kW"

    def open_yesterday(screen):
        # The times are those of Paris, wherever the browser is.
        page = browser.new_page(**screen, timezone_id="America/New_York")
        _, complaints = watch(page)
        page.goto(address)
        page.get_by_role("link", name="Steelworks 1").click()
        page.get_by_role("link", name="Yesterday").click()
        page.get_by_text("Sunday 25 October 2026 (25 hours").wait_for()
        page.wait_for_load_state()
        return page, page.locator("figure").first, complaints

    def shown(chart):
        return chart.locator("time").inner_text(), chart.locator(".readings b").first.inner_text()

    with autumn.collected(url, sql) as rig:
        address = str(serve(rig.store.database, workers=rig.workers.values).base_url)
        page, chart, complaints = open_yesterday(DESKTOP)
        chart.get_by_role("slider").focus()
        for key in ["Home", "PageUp", "Shift+ArrowRight", "ArrowRight"]:
            page.keyboard.press(key)
        assert shown(chart) == ("Sun 25 02:01 CEST", power("2026-10-25T00:01"))
        page.keyboard.press("PageUp")
        assert shown(chart) == ("Sun 25 02:01 CET", power("2026-10-25T01:01"))

        plot = chart.locator(".plot > line").last.bounding_box()
        page.mouse.move(plot["x"] + plot["width"] * 16.5 / 25, plot["y"] + 50)
        assert shown(chart)[0].startswith("Sun 25 15:")
        assert shown(chart)[1].endswith("kW, incomplete")
        page.mouse.move(0, 0)
        assert shown(chart)[0] == "Sun 25 02:01 CET"

        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert len({row["ts"] for row in rows}) == 25 * 60

        page.get_by_label("Minute to explain").fill("2026-10-25T02:30")
        page.get_by_role("button", name="Explain").click()
        page.get_by_role("link", name="Sun 25 Oct 02:30 CET").click()
        expect(page.get_by_label("Explanation")).to_contain_text("was asked, and had no value")

        assert fits(page)

        page.goto(address)
        page.locator(".point i.incomplete").first.click()
        expect(page.get_by_label("Explanation")).to_contain_text("Sun 25 Oct 2026 15:00 CET")
        assert not complaints
        page.close()

        page, chart, complaints = open_yesterday(PHONE)
        chart.get_by_role("slider").scroll_into_view_if_needed()
        plot = chart.locator(".plot > line").last.bounding_box()
        page.touchscreen.tap(plot["x"] + plot["width"] * 3.5 / 25, plot["y"] + 50)
        time, reading = shown(chart)
        assert (time[:10], time[-4:], reading) == ("Sun 25 02:", " CET", "no value")
        chart.get_by_label("One step later").tap()
        later = f"02:{int(time[10:12]) + 1} CET"
        assert shown(chart)[0].endswith(later)
        chart.get_by_role("link", name="Explain").tap()
        expect(page.get_by_label("Explanation")).to_contain_text(later)
        assert fits(page)
        assert too_small_to_tap(page) == []
        assert not complaints
        page.close()


def test_an_open_tab_follows_the_daemon_keeps_what_is_typed_and_says_when_it_has_gone(
    browser, database, state, sql
):
    fleet.follow(sql, 3)
    listen = Address("127.0.0.1", free_port())
    routes = {"/": StatusPage(HttpSettings(), database, state, values_of, timeout=60)}
    page = browser.new_page(**DESKTOP)
    page.clock.install()
    headline = page.get_by_role("heading", level=1)

    with server.serve(listen, routes):
        page.goto(f"http://{listen}/?q=site#points")
        search = page.get_by_label("Find a point")
        search.fill("half typ")
        state.statuses[0].down_since = datetime.now(UTC)
        page.clock.fast_forward(20_000)
        expect(headline).to_have_text("speed is down")
        page.keyboard.type("ed")
        assert (search.input_value(), page.title()) == ("half typed", "speed is down · collector")
        state.statuses[0].down_since = None

    page.clock.fast_forward(20_000)
    expect(page.get_by_role("alert")).to_contain_text("The daemon does not answer")
    assert (headline.is_visible(), page.title()[:10]) == (False, "The daemon")

    with server.serve(listen, routes):
        page.clock.fast_forward(20_000)
        expect(headline).to_have_text("All is well")
        assert not page.get_by_role("alert").is_visible()

    with server.serve(listen, {"/": lambda _: server.Response(502, b"A proxy's page")}):
        page.clock.fast_forward(20_000)
        expect(page.get_by_role("alert")).to_be_visible()
    page.close()


def watch(page):
    """What it fetches, and what it logs: a breach of its security policy would show there."""
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    return requests, complaints


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def too_small_to_tap(page):
    return page.locator("a, button, input:visible").evaluate_all(
        "all => all.filter(e => Math.min(e.offsetWidth, e.offsetHeight) < 44).map(e => e.outerHTML)"
    )


def test_the_chosen_minute_stays_through_a_scroll_a_refresh_and_a_closed_explanation(
    browser, serve, database
):
    store(database, curve("2024-03-01T05:00", [*range(300)]))
    address = f"{serve().base_url}?point={POINT}&hours=6&until=2024-03-01T12:00"

    page = browser.new_page(**PHONE)
    page.goto(f"{address}&at=2024-03-01T06:07Z")
    page.get_by_role("link", name="Close").tap()
    time, frame = page.locator("figure time"), page.get_by_role("slider")
    expect(time).to_contain_text("07:07")
    for event in ("pointerdown", "pointermove", "pointercancel"):
        frame.dispatch_event(event, {"pointerType": "touch", "clientX": 300, "buttons": 1})
    expect(time).to_contain_text("07:07")
    page.evaluate("document.documentElement.style.fontSize = '200%'")
    assert fits(page)
    page.close()

    page = browser.new_page(**DESKTOP)
    page.goto(address)
    page.get_by_role("slider").hover()
    under_the_mouse = page.locator("figure time").inner_text()
    page.evaluate("document.dispatchEvent(new Event('refreshed'))")
    assert page.locator("figure time").inner_text() == under_the_mouse
    page.close()


def test_a_tap_on_a_marked_hour_explains_it(browser, serve, sql):
    fleet.follow(sql, 2, damaged=1)
    page = browser.new_page(**PHONE)
    page.goto(str(serve().base_url))
    page.locator(".point [data-at]").first.tap()
    expect(page.get_by_label("Explanation")).to_be_visible()
    page.close()
