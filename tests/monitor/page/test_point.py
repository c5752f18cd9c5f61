import csv
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from lxml import html

from collector.model.state import Anomalies
from collector.model.time import Window, to_minute
from collector.model.values import Product, Series, Stage
from collector.monitor import words
from collector.monitor.explain import REASONS, explain
from collector.monitor.explain_words import account
from collector.monitor.page import chart
from collector.store.database import Database
from collector.store.survey import Step
from tests.support import autumn, fleet
from tests.support.analysis import configure
from tests.support.commands import collector, write_settings
from tests.support.values import POINT, at, curve, store

MORNING = {"point": POINT, "hours": "6", "until": "2024-03-01T12:00"}


def drawn(client, kind, **query):
    page = html.fromstring(client.get("/", params=MORNING | query).text)
    return page.xpath(f"//svg[@class='plot']//path[starts-with(@class, '{kind}')]/@d")


def plain(element):
    return " ".join(element.text_content().split())


def gap_rows(page):
    return [[*map(plain, row)] for row in page.xpath("//*[@id='gaps']//tbody/tr")]


def totals(page):
    return {plain(term): plain(text) for term, text in page.xpath("//*[@class='totals']/div")}


def test_the_curve_breaks_at_a_missing_step_and_marks_a_doubtful_one(
    serve, database, url, sql, tmp_path
):
    store(database, curve("2024-03-01T05:00", [100, 50, None, (25, "A05")], step=10))
    client = serve()
    expected = (["M0 0V0H10V500H20M30 750V750H40"], ["M35 750h0"])
    assert (drawn(client, "line"), drawn(client, "marks")) == expected
    page = html.fromstring(client.get("/", params=MORNING).text)
    assert [row[:2] for row in gap_rows(page)] == [
        [
            "Fri 01 Mar 2024 06:30 to 06:40 10 min",
            f"Incomplete. {REASONS['incomplete']} active withdrawn",
        ],
        [
            "Fri 01 Mar 2024 06:20 to 06:30 10 min",
            f"Missing. {REASONS['missing']} active withdrawn",
        ],
    ]

    collector("compact", config=write_settings(tmp_path, url))
    assert sql("SELECT count(*) FROM collector.packs") == [(1,)]
    assert (drawn(client, "line"), drawn(client, "marks")) == expected


def test_a_point_with_only_old_values_leads_to_them_under_its_contract_direction(
    serve, database, sql
):
    store(database, curve("2024-03-01T05:00", [7]))
    sql("INSERT INTO collector.labels (point, inverted) VALUES (%s, true)", POINT)
    client = serve()
    page = html.fromstring(client.get("/", params={"point": f" {POINT.lower()} "}).text)
    [link] = page.xpath("//a[.='Go to the newest one']/@href")
    assert (
        totals(html.fromstring(client.get(link).text))["Peak injected"] == "7 kW Fri 01 Mar 06:00"
    )


@pytest.mark.parametrize(
    ("day", "midnight", "hours"),
    [("2024-03-31", "2024-03-30T23:00", 23), ("2024-10-27", "2024-10-26T22:00", 25)],
)
def test_a_day_has_its_own_length_energy_and_download(serve, database, day, midnight, hours):
    start = at(midnight) - timedelta(hours=1)
    store(database, curve(start, [999] + [100] * hours + [999], step=60))
    client = serve()
    page = html.fromstring(client.get("/", params={"point": POINT, "day": day}).text)
    assert totals(page)["Energy withdrawn"] == f"{100 * hours:,} kWh the whole period"
    [plain], [french] = (page.xpath(f"//a[contains(., '{n}')]/@href") for n in ("CSV", "Excel"))
    download = client.get(plain)
    names = [client.get(link).headers["Content-Disposition"] for link in (plain, french)]
    assert names[0].startswith(f'attachment; filename="{POINT}_{day}_0000_to_')
    assert names[0] != names[1]
    rows = list(csv.DictReader(download.text.splitlines()))
    assert [row["value"] for row in rows] == ["100"] * hours
    assert client.get(french).text.count(";100;kW;") == hours


def test_an_incomplete_value_is_neither_the_peak_nor_part_of_the_energy(serve, database):
    store(database, curve("2024-03-01T05:00", [60, 120, (999_999, "A05"), 120], step=10))
    store(database, curve("2024-03-01T05:00", [(5, "A05")], product="reactive_injected"))
    found = totals(html.fromstring(serve().get("/", params=MORNING).text))
    assert found["Peak withdrawn"] == "120 kW Fri 01 Mar 06:10"
    assert found["Energy withdrawn"] == "50 kWh only 30 min of 6 h"
    assert found["Peak injected"] == "none every value is incomplete"


def test_every_gap_can_be_reached_and_those_about_to_expire_come_first(serve, url, sql):
    fleet.follow(sql, 1, damaged=1, hole_every=100)
    point, now = "17Z0000000000001", datetime.now(UTC)
    with closing(Database(url, now=lambda: now)) as database:
        with database.transaction() as tx:
            starts = tx.execute(
                "SELECT gap_start FROM metering.gaps GROUP BY gap_start, cause, expires_at ORDER BY"
                " CASE WHEN cause <> 'expired' THEN expires_at END NULLS LAST, gap_start DESC"
            ).fetchall()
        client, links, rows = serve(database), [f"?point={point}"], []
        while links:
            page = html.fromstring(client.get(links[0]).text)
            rows += gap_rows(page)
            links = page.xpath("//*[@id='gaps']//a[@rel='next']/@href")
    assert len(rows) > 80
    # Early in January, last year's gaps show their year.
    patterns = {words.clock(now, "%Y"): "%a %d %b %H:%M"}
    assert [row[0].partition(" to")[0] for row in rows] == [
        words.clock(ts, patterns.get(words.clock(ts, "%Y"), "%a %d %b %Y %H:%M"))
        for (ts,) in starts
    ]
    assert rows[0][3] == words.moment(starts[0][0] + timedelta(hours=36), to_minute(now))


def test_the_page_and_the_command_give_the_same_answer(serve, url, sql):
    with autumn.collected(url, sql) as rig:
        point, workers, time = rig.world.points[0], rig.workers.values, "2026-10-25T01:10Z"
        reply = serve(rig.store.database, workers=workers).get(f"/?point={point}&at={time}")
        told = account(explain(rig.store.database, [*workers()], [], point, to_minute(at(time))))
    page = html.fromstring(reply.text)
    [answer] = page.xpath("//*[@aria-label='Explanation']")
    assert told.step == answer.findtext(".//h2") == "Sun 25 Oct 2026 02:10 CET, a step of 1 min"
    assert [(fact[0].text, fact[1].text) for fact in answer.xpath("dl/div")] == told.facts
    cells = [[cell.text or "" for cell in row] for row in answer.xpath(".//tbody/tr")]
    assert cells == [row for section in told.sections for row in section.rows]
    assert gap_rows(page)[0][2:] == [dict(told.facts)[key] for key in ("Next attempt", "Expires")]
    assert dict(told.facts)["Next attempt"] != "none planned"


def test_a_bad_address_is_explained(serve):
    client = serve()
    for query, status, reason in [
        ("point=nowhere", 404, "No source follows nowhere"),
        ("point=%00", 400, "printable"),
        ("point=a&hours=100000", 400, "hours must be one of 6, 48, 168"),
        ("point=a&until=yesterday", 400, "until must be a date or a time"),
        ("point=a&until=9999-01-01", 400, "until must lie between"),
        ("point=a&until=2026-03-01T14:00+01:00", 404, "No such point"),
        ("point=a&day=31/02/2026", 400, "day must be a date"),
        ("point=a&at=2026-03-29T02:30", 400, "when Paris clocks change"),
        ("point=a&format=pdf", 400, "format must be one of csv, excel-fr"),
        ("point=a&format=csv", 404, "No source follows a"),
        ("page=-1", 400, "whole number"),
        (f"q={'a' * 201}", 400, "at most 200"),
    ]:
        reply = client.get(f"/?{query}")
        assert (reply.status_code, reason in reply.text) == (status, True), query


def draw(values, product=Product.ACTIVE_WITHDRAWN):
    steps = [Step(minute, value, True, False) for minute, value in enumerate(values)]
    [drawing] = chart.charts({Series(POINT, product, 1): steps}, {}, Window(0, len(values)))
    return drawing


def test_a_week_is_thinned_without_losing_a_one_minute_peak():
    values = [50.0] * 10080
    values[5000], values[7001] = 100, 0
    depths = re.findall(r"V(\d+)", draw(values).lines[0].path)
    assert set(depths) == {"0", "500", "1000"}
    assert len(depths) < 1500


@pytest.mark.parametrize("product", [Product.ACTIVE_WITHDRAWN, Product.VOLTAGE])
@pytest.mark.parametrize("values", [[0, 0], [-5, -3], [0.001], [1e9], [-1e9, 1e9], [20400, 20401]])
def test_any_values_fit_the_chart(values, product):
    drawing = draw(values, product)
    assert all(0 <= int(y) <= 1000 for y in re.findall(r"V(-?\d+)", drawing.lines[0].path))
    assert 2 <= len({label for _, label in drawing.levels}) == len(drawing.levels) <= 7


def shown(client, **query):
    return plain(html.fromstring(client.get("/", params=MORNING | query).text).find(".//main"))


def test_holes_of_an_imported_day_are_listed_and_explained_for_a_followed_meter(
    serve, database, sql
):
    fleet.follow(sql, 1)
    point = "17Z0000000000001"
    sql("DELETE FROM collector.watermarks; DELETE FROM collector.series")
    batch = curve("2024-03-01T05:00", [1, None, (1, "A05")], point=point, step=10)
    batch = curve("2024-03-01T05:40", [1], point=point, step=10, into=batch)
    store(database, batch, source="import", file="day.csv")
    client = serve()
    assert all(words in shown(client, point=point) for words in ("Complete40.0%", "Missing20 min"))
    for minute in ("05:15", "05:35"):
        told = shown(client, point=point, at=f"2024-03-01T{minute}Z")
        assert "a step of 10 min" in told
        assert "file" in told.partition("a step of 10 min")[2][:120]


def test_two_curves_have_one_energy_that_says_so(serve, database):
    store(database, curve("2024-03-01T05:00", [60] * 2, step=5))
    store(database, curve("2024-03-01T05:10", [60], step=10, stage=Stage.VALIDATED))
    text = shown(serve())
    assert "Energy withdrawn 20 kWh only 20 min of 6 h, combining 2 curves" in text
    assert "withdrawn, 10 min, validated" in text
    assert text.count("Energy withdrawn") == 1


def test_a_corrected_minute_is_marked_and_says_what_it_was(serve, database):
    store(database, curve("2024-03-01T05:00", [(1, "A05")], step=10))
    store(database, curve("2024-03-01T05:00", [2], step=10), file="mended.csv")
    client = serve()
    assert drawn(client, "corrections") == ["M5 0h0"]
    assert "(mended.csv): the first value was incomplete" in shown(client, at="2024-03-01T05:00Z")


def test_the_form_starts_in_the_period_shown_and_names_marchs_missing_hour(serve, database):
    store(database, curve("2024-03-01T05:00", [1]))
    client = serve()
    page = html.fromstring(client.get("/", params=MORNING).text)
    assert page.xpath("//input[@name='at']/@value") == ["2024-03-01T06:00"]
    assert "does not exist" in shown(client, at="2024-03-31T02:30")


def test_attributes_and_anomalies_are_shown_and_found(serve, state, database, tmp_path):
    (sheet := tmp_path / "points.csv").write_text(f"Code EIC;Client;max_power\n{POINT};Acmé;5\n")
    configure(database, f"points_file = '{sheet}'")
    store(database, curve("2024-03-01T05:00", [50]))
    state.anomalies = {"over_max_power": Anomalies(1, [POINT])}
    client = serve()
    assert all(words in shown(client) for words in ("ClientAcmé", "over max power"))
    for search in ("acme", "anomaly over_max_power"):
        page = html.fromstring(client.get("/", params={"q": search}).text)
        assert page.xpath("//*[@role='rowheader']/a/text()") == [POINT]
