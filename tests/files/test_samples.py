"""The providers' samples give the figures that are known for them, with no --stamp."""

from datetime import UTC

import pytest

from tests.support.commands import collector, write_settings
from tests.support.values import at

CURVES = """
SELECT extract(epoch FROM resolution)::integer / 60, count(*), round(sum(value)::numeric, 3)::float,
       min(ts)
FROM metering.measurements WHERE point = %s GROUP BY resolution ORDER BY min(ts)
"""


def test_the_real_samples_give_their_known_figures(samples, tmp_path, url, sql):
    config = write_settings(tmp_path, url)
    paths = [*sorted((samples / "enedis").iterdir()), samples / "rte-guide/reply.xml"]
    [where] = collector("import", *paths, config=config).stderr.splitlines()
    assert where.startswith("Importing into the database")

    sums = """SELECT product, count(*), count(value), sum(value) FROM metering.measurements
              WHERE point = '30001642617347' AND (ts < '2022-02-01 23:00Z') = %s
              GROUP BY 1 ORDER BY 1"""
    assert sql(sums, True) == [("active_withdrawn", 105_120, 102_672, 1_356_368)]
    assert sql(sums, False) == [
        ("active_withdrawn", 144, 144, 4561),
        ("inductive_withdrawn", 144, 144, 341),
    ]
    day = """SELECT count(*), round(sum(value)::numeric / 6, 3)::text FROM metering.measurements
             WHERE (ts AT TIME ZONE 'Europe/Paris')::date = %s"""
    assert sql(day, "2020-10-25") + sql(day, "2021-03-28") == [(150, "77.167"), (138, "769.667")]
    found = sql("SELECT value, ts FROM metering.measurements WHERE point = '99000000000001'")
    linky = {value: ts.astimezone(UTC) for value, ts in found}
    assert len(linky) == 33
    assert (linky[1.05], linky[1.054]) == (at("2024-10-26T23:30"), at("2024-10-27T00:30"))
    assert sql(
        """SELECT product, array_agg(value ORDER BY ts), min(ts), min(quality), min(source)
           FROM metering.measurements WHERE point = '17Z0010000001A' GROUP BY 1 ORDER BY 1"""
    ) == [
        (product, values, at("2016-01-01T09:30"), "A04", "import")
        for product, values in [
            ("active_injected", [1010196, 1010208, 1010166]),
            ("active_withdrawn", [0, 0, 0]),
            ("reactive_injected", [0, 0, 0]),
            ("reactive_withdrawn", [12565, 15236, 14525]),
        ]
    ]

    assert sql(CURVES, "09111642617347") == [(30, 48, 2 * 20.681, at("2022-02-01T23:00"))]

    r171 = "FROM metering.indexes WHERE point = '30001642617347'"
    assert sql(f"SELECT read_at, calendar, count(*) {r171} GROUP BY 1, 2") == [
        (at("2022-02-03T01:37:56"), "distributor", 28)
    ]
    assert set(sql(f"SELECT quantity, value, unit {r171} AND time_class = 'HPH'")) >= {
        ("active_energy", 429_229, "kWh"),
        ("peak_power", 86, "kVA"),
        ("running_time", 24_000, "min"),
    }
    assert sql(
        """SELECT calendar, round(sum(value)::numeric, 3)::float FROM metering.indexes
           WHERE point LIKE '99%' AND calendar <> 'supplier' GROUP BY point, 1 ORDER BY point, 1"""
    ) == [(name, kwh) for kwh in (11_444.177, 47_678.412) for name in ("distributor", "total")]
    assert sql("SELECT count(*) FROM metering.indexes") == [(28 + 13,)]

    again = collector("import", *paths[1:], config=config).stdout.splitlines()[-1]
    assert "0 new, 0 corrected, 381 unchanged" in again
    assert "tariff parameters: 0 new, 0 corrected, 41 unchanged" in again
    assert sql("SELECT count(*) FROM metering.revisions") == [(0,)]
    assert sql("SELECT count(*) FROM metering.gaps") == [(0,)]


@pytest.mark.parametrize("reworked_first", [False, True])
def test_the_files_that_were_misread_give_their_figures(
    reworked_first, samples, tmp_path, url, sql
):
    paths = sorted((samples / "enedis-faults").iterdir(), reverse=not reworked_first)
    sources = {"sites": {"kind": "enedis", "stamp": "end"}} if reworked_first else {}
    config = write_settings(tmp_path, url, sources=sources)
    result = collector("import", *paths, config=config, expect=1)
    assert "10 files, 1 with errors" in result.stdout
    assert "Data Connect, which collector does not load" in result.stderr
    expected = {
        "09900000000011": [(60, 8, 3.48, "2024-05-14T02:00"), (30, 8, 4.12, "2024-05-14T22:00")],
        "09900000000021": [(30, 12, 5.46, "2024-05-13T21:30")],
        "30009900000031": [(5, 6, 315, "2025-06-03T08:00")],
        "30009900000041": [(5, 6, 30 * 12, "2025-06-03T08:00")],
        "09900000000061": [(30, 16, 78.62, "2024-10-25T22:00")],
        "09900000000091": [(30, 6, 2.55, "2024-05-13T22:00")],
        "09900000000101": [],
    }
    for point, curves in expected.items():
        assert sql(CURVES, point) == [(*figures, at(start)) for *figures, start in curves]
    assert sql("SELECT value FROM metering.indexes ORDER BY read_at") == [(7000,), (7500,)]
    assert sql("SELECT FROM metering.revisions") == []
    stages = "SELECT stage, count(*) FROM metering.all_measurements WHERE point = %s GROUP BY 1"
    assert sorted(sql(stages, "30009900000041")) == [("raw", 6), ("validated", 6)]
    # The portal's export comes twice, as CSV and as a workbook.
    assert result.stdout.count("Enedis portal export: 0 new, 0 corrected, 6 unchanged") == 1
