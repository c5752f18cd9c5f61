import re
from collections import defaultdict
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psycopg
from lxml import html

from collector.model.spans import Spans
from collector.model.status import Problem, SourceStatus
from collector.model.time import Window
from collector.monitor import words
from collector.monitor.page import heatmap
from collector.simulator import Fault
from collector.store import survey
from collector.store.database import Database
from tests.support import autumn, damage, fleet
from tests.support.values import at, curve, store


def read(client, **query):
    reply = client.get("/", params=query)
    assert reply.status_code == 200, reply.text
    return html.fromstring(reply.text)


def text(page, path):
    return " ".join(page.xpath(f"string({path})").split())


def names(page):
    return page.xpath("//*[@role='rowheader']/a/text()")


def test_the_headline_says_whether_all_is_well(serve, state):
    client, [source] = serve(), state.statuses
    assert text(read(client), "//h1") == "All is well"

    source.backlog_calls = 90
    source.caught_up_at = datetime.now(UTC) + timedelta(hours=2, minutes=35)
    page = read(client)
    assert text(page, "//h1") == "Catching up"
    assert text(page, "//dt[.='Caught up']/../dd").startswith("in 2 h 3")

    source.problems = [Problem("The last call failed. <b>Check</b> the secret.")]
    page = read(client)
    assert text(page, "//h1") == "speed needs attention"
    assert text(page, "//*[@class='problems']") == source.problems[0].text

    state.statuses = []
    assert text(read(client), "//h1") == "Nothing is being collected"

    state.settings_problem = "config.toml: sources.speed.url is missing."
    assert text(read(client), "//h1/../p") == state.settings_problem


def test_the_sources_are_shown_without_asking_a_database_that_is_down(serve, state):
    state.database_up, state.database_problem = False, "The database cannot be reached."
    client = serve(database=None)
    page = read(client)
    assert text(page, "//h1") == "The database does not answer"
    assert text(page, "//main//h2") == "speed rte-soap"
    assert "Up to date" not in page.text_content()
    assert client.get("/?point=1").status_code == 503


def test_a_database_that_has_just_gone_is_reported(serve, tmp_path):
    with closing(Database(f"postgresql:///metering?host={tmp_path}")) as gone:
        assert "cannot be reached" in text(read(serve(database=gone)), "//h1/../p")


def test_a_stalled_database_holds_up_no_page_and_gets_two_connections_at_most(serve, url, sql):
    client = serve(timeout=0.2)
    with psycopg.connect(url) as blocker:
        blocker.execute("LOCK collector.watermarks")
        for _ in range(4):
            assert "slow to answer" in text(read(client), "//h1/../p")
        [(waiting,)] = sql("SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'")
    assert waiting <= 2


def test_the_map_agrees_with_the_gaps_view(database, sql):
    damage.every_cause(sql)
    with database.transaction() as tx:
        tx.execute("SELECT set_config('collector.now', now()::text, true)")
        window = heatmap.window_at(survey.present(tx))
        shown = {
            (s.point, c): g for s in survey.completeness(tx, window) for c, g in s.gaps.items()
        }
        listed = defaultdict(Spans)
        for point, cause, start, end in tx.execute(
            "SELECT point, cause, collector.to_minute(gap_start), collector.to_minute(gap_end) "
            "FROM metering.gaps"
        ):
            listed[point, cause] |= Spans.of(start, end).within(*window)
    assert shown == listed
    assert {cause for _, cause in shown} == set(survey.CAUSES)


def test_each_hour_shows_its_worst_cause_and_how_much_it_lacks(serve, database, url):
    hours = [[5] * 60, [5] * 59 + [None], [(5, "A05")] * 40 + [5] * 20, [None] * 60]
    store(database, curve("2026-03-01T08:00", [value for hour in hours for value in hour]))
    with closing(Database(url, now=lambda: at("2026-03-01T12:30"))) as then:
        page = read(serve(database=then))
    cells = [(cell.get("class"), cell.get("title")) for cell in page.xpath("//*[@class='cells']/i")]
    assert len(cells) == 48
    assert cells[-5:] == [
        ("complete q0", "Sun 09:00: complete"),
        ("missing q1", "Sun 10:00: 1 min missing"),
        ("incomplete q3", "Sun 11:00: 40 min incomplete"),
        ("missing q4", "Sun 12:00: 60 min missing"),
        ("none q0", "Sun 13:00: nothing due"),
    ]
    assert (
        text(page, "//h1/../p")
        == "57.9% complete over the 4 h since Sun 01 Mar 09:00. 1 of 1 point has gaps."
    )


def test_of_1400_points_the_worst_come_first_and_any_can_be_found(serve, sql):
    fleet.follow(sql, 1400, damaged=700, hole_every=120)
    sql("UPDATE collector.labels SET site = 'Génissiat' WHERE name = 'Site 0912'")
    client = serve()
    page = read(client)
    assert names(page)[:3] == ["Site 1400", "Site 0700", "Site 0001"]
    assert len(names(page)) == 50
    assert text(page, "//h1/../p").endswith("2 of 1,400 points have gaps.")
    assert names(read(client, page=999))[-1] == "Site 1399"
    assert names(read(client, q=" GENISSIAT site")) == ["Site 0912"]
    assert names(read(client, q="missing")) == ["Site 1400", "Site 0700"]
    assert "No point matches “%”" in read(client, q="%").text_content()


def test_worst_first_goes_by_the_share_that_is_complete_whatever_the_cause(serve, sql):
    fleet.follow(sql, 3, damaged=2, hole_every=70)
    sql("""
        UPDATE collector.follows SET asked = '{}', since = upper(asked) - 60,
                                     first_seen = upper(asked) - 60 WHERE point LIKE '%3';
        UPDATE collector.watermarks
        SET recent_held = '{}', recent_valued = '{}', recent_settled = '{}'
        WHERE series_id IN (SELECT id FROM collector.series WHERE point LIKE '%3')
    """)
    page = read(serve())
    assert names(page) == ["Site 0003", "Site 0002", "Site 0001"]
    shares = page.xpath("//*[contains(@class, 'point')]/*[@class='share']/text()")
    assert [share[:3] for share in shares] == ["0.0", "98.", "100"]


def test_a_search_finds_what_was_meant(serve, sql, state):
    fleet.follow(sql, 5)
    labels = ["Steelworks 1", "Steelworks 2", "Steelworks 12", "Wind farm 1", "Wind farm 1"]
    for number, name in enumerate(labels, 1):
        sql(
            "UPDATE collector.labels SET name = %s, site = 'North 1' WHERE right(point, 1) = %s",
            *(name, str(number)),
        )
    sql("""
        INSERT INTO collector.sources (name, kind, fingerprint, publication_delay, history)
        VALUES ('sites', 'enedis-sge', '', 60, 1440);
        UPDATE collector.follows SET source = 'sites' WHERE point LIKE '%2'
    """)
    state.statuses.append(SourceStatus("sites", "enedis-sge"))
    client = serve()
    for search, found in {
        "Steelworks 1": labels[:1],
        "12 steel": labels[2:3],
        "steel": labels[:3],
        "Enedis": labels[1:2],
        "17z0 0000 0000 0003": labels[2:3],
        "000002": labels[1:2],
        "17": [],
    }.items():
        assert names(read(client, q=search)) == found, search
    namesakes = read(client, q="wind").xpath("//*[@role='rowheader'][a]/*[@class='quiet']/text()")
    assert namesakes == ["North 1 · 17Z0000000000004", "North 1 · 17Z0000000000005"]


def test_a_problem_leads_to_each_of_its_points(serve, sql, state):
    fleet.follow(sql, 30)
    codes = tuple(f"17Z{number:013}" for number in range(5, 17))
    state.statuses[0].problems = [Problem("No value for two hours.", codes)]
    client = serve()
    first, *_, rest = read(client).xpath("//*[@class='problems']//a")
    assert (first.text, rest.text) == ("Site 0005", "and 2 more")
    point = html.fromstring(client.get(first.get("href")).text)
    assert text(point, "//h1") == "Site 0005"
    assert text(point, "//*[@class='problems']") == "No value for two hours."
    assert len(names(html.fromstring(client.get(rest.get("href")).text))) == 12


def test_an_outage_says_since_when_and_how_long_until_data_is_lost(serve, url, sql, state):
    with autumn.collected(url, sql) as rig:
        client, worker = serve(rig.store.database), rig.workers["speed"]
        rig.simulator.faults.during("soap", Fault.status(503), rig.clock.now())
        rig.run(minutes=10)
        state.statuses = [worker.status()]
        page, point = read(client), read(client, point=rig.world.points[1])
    assert text(page, "//main//*[@class='banner bad']//h1") == "speed is down"
    told = text(page, "//h1/../p")
    assert re.fullmatch(
        r"speed has been down since Mon 26 Oct 09:\d\d \(\d+ min ago\)\. "
        r"Data will be lost in 3[45] h \d\d, from Tue 27 Oct 2\d:\d\d\.",
        told,
    )
    assert text(page, "//dt[.='Backlog']/../dd") == "growing"
    assert "Caught up" not in page.text_content()
    assert "Oldest gap expires" not in page.text_content()
    assert text(point, "//main//*[@class='banner bad']//p") == told


def test_a_database_that_takes_no_writes_is_an_outage(serve, state):
    state.database_problem = "The database is read-only."
    state.database_down_since = datetime.now(UTC) - timedelta(hours=2)
    state.statuses[0].loss_starts_at = datetime.now(UTC) + timedelta(hours=34)
    client = serve()
    assert text(read(client), "//h1") == "The database refuses to store values"
    assert "will be lost in 34 h," in text(read(client), "//h1/../p[2]")

    # Its last status is as old as the outage once it no longer answers.
    state.database_up = False
    state.statuses[0].loss_starts_at = datetime.now(UTC) - timedelta(hours=1)
    assert text(read(client), "//h1/../p[2]").endswith("Data is being lost.")


def test_a_share_is_never_rounded_up_to_complete():
    assert [words.share(n, 10**6) for n in (10**6, 10**6 - 1, 0)] == ["100%", "99.9%", "0.0%"]


def test_the_axis_keeps_to_paris_hours_when_the_clocks_change():
    start = int(at("2026-10-24T21:00").timestamp()) // 60
    labels = [tick.label for tick in words.ticks(Window(start, start + 360))]
    assert labels == ["Sun 25", "01:00", "02:00 CEST", "02:00 CET", "03:00"]


def test_a_first_start_is_no_outage(serve, state):
    state.database_up = False
    assert text(read(serve()), "//main//*[@class='banner busy']//h1") == "Starting"


def test_a_healthy_repairing_source_means_that_nothing_is_lost(serve, state):
    [speed] = state.statuses
    speed.down_since = speed.loss_starts_at = datetime.now(UTC)
    speed.lost_values = 8
    state.statuses.append(SourceStatus("view", "rte-rest", repairs="speed", backlog_calls=1))
    page = read(serve())
    assert text(page, "//h1/../p").endswith("view collects in its place, so nothing is lost.")
    assert text(page, "//dt[.='Expired, to be repaired by view']/../dd") == "8 values"
