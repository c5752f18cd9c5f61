import re

import pytest
from lxml import html

from collector.model.time import Window
from collector.model.values import Product, Series
from collector.monitor.page import chart
from collector.store.survey import Step
from tests.support.commands import collector, write_settings
from tests.support.values import POINT, curve, store

MORNING = {"point": POINT, "hours": "6", "until": "2024-03-01T12:00"}


def drawn(client, kind, **query):
    page = html.fromstring(client.get("/", params=MORNING | query).text)
    return page.xpath(f"//svg[@class='plot']//path[starts-with(@class, '{kind}')]/@d")


def test_the_curve_breaks_at_a_missing_step_and_marks_a_doubtful_one(
    serve, database, url, sql, tmp_path
):
    store(database, curve("2024-03-01T05:00", [100, 50, None, (25, "A05")], step=10))
    client = serve()
    expected = (["M0 0V0H10V500H20M30 750V750H40"], ["M35 750h0"])
    assert (drawn(client, "line"), drawn(client, "marks")) == expected
    page = html.fromstring(client.get("/", params=MORNING).text)
    assert [row.xpath("td/text()") for row in page.xpath("//tbody/tr")] == [
        ["Fri 01 06:30", "Fri 01 06:40", "10 min", "incomplete"],
        ["Fri 01 06:20", "Fri 01 06:30", "10 min", "missing"],
    ]

    collector("compact", config=write_settings(tmp_path, url))
    assert sql("SELECT count(*) FROM collector.value_packs") == [(1,)]
    assert (drawn(client, "line"), drawn(client, "marks")) == expected


def test_a_point_with_only_old_values_leads_to_them_under_its_contract_direction(
    serve, database, sql
):
    store(database, curve("2024-03-01T05:00", [7]))
    sql("INSERT INTO collector.labels (point, inverted) VALUES (%s, true)", POINT)
    client = serve()
    page = html.fromstring(client.get("/", params={"point": f" {POINT.lower()} "}).text)
    [link] = page.xpath("//a[.='Go to the newest one']/@href")
    assert "injected last 7, peak 7" in html.fromstring(client.get(link).text).text_content()


def test_a_bad_address_is_explained(serve):
    client = serve()
    for query, status, words in [
        ("point=nowhere", 404, "No source follows nowhere"),
        ("point=%00", 400, "printable"),
        ("point=a&hours=100000", 400, "hours must be one of 6, 48, 168"),
        ("point=a&until=yesterday", 400, "until must be a date or a time"),
        ("point=a&until=9999-01-01", 400, "until must lie between"),
        ("point=a&until=2026-03-01T14:00+01:00", 404, "No such point"),
        ("page=-1", 400, "whole number"),
        (f"q={'a' * 201}", 400, "at most 200"),
    ]:
        reply = client.get(f"/?{query}")
        assert (reply.status_code, words in reply.text) == (status, True), query


def draw(values, product=Product.ACTIVE_WITHDRAWN):
    steps = [Step(minute, value, True) for minute, value in enumerate(values)]
    [drawing] = chart.charts({Series(POINT, product, 1): steps}, Window(0, len(values)))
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
