import gzip

import pytest

from tests.support.analysis import pack
from tests.support.commands import collector, write_settings

DAYS = """
SELECT (ts AT TIME ZONE 'Europe/Paris')::date::text, energy, known_energy, known_minutes / 10
FROM metering.energy('1 day', '2019-01-01 Europe/Paris', '2023-01-01 Europe/Paris')
WHERE product = 'active_withdrawn'
"""


def test_two_real_years_give_their_daily_energies(samples, database, url, sql, tmp_path):
    file = tmp_path / "curve.csv"
    file.write_bytes(
        gzip.decompress((samples / "enedis/Enedis_SGE_HDM_A06NW11N.csv.gz").read_bytes())
    )
    collector("import", file, config=write_settings(tmp_path, url))
    rows = sql(DAYS)
    days = {day: (energy, values) for day, energy, _, values in rows}
    assert days["2020-10-25"] == (pytest.approx(77.167, abs=5e-4), 150)
    assert days["2021-03-28"] == (pytest.approx(769.667, abs=5e-4), 138)
    assert sum(row[2] for row in rows) == pytest.approx(1_356_368 / 6)
    assert sum(row[3] for row in rows) == 105_120 - 2_448
    assert pack(database).packed == 105_120
    assert sql(DAYS) == rows
