"""Each way of ordering, with each form of file, ends in curves, indexes and tariff parameters."""

from datetime import timedelta

import pytest

from collector.simulator import IFJ_MAPPINGS
from tests.support.enedis_files import PRM
from tests.support.enedis_source import client_credentials, meter

HOLDERS = [
    {"name": "Usine & Fils", "consumption": True, "production": False},
    {"name": "Solar SAS", "consumption": False, "production": True},
]
TOTALS = "SELECT direction, value, unit FROM metering.indexes WHERE time_class IS NULL"


@pytest.mark.parametrize("form", ["json", "xml"])
@pytest.mark.parametrize("way", ["login", "client_credentials", "sge"])
def test_an_order_ends_in_curves_indexes_and_tariff_parameters(rig, request, way, form):
    rig.simulator.enedis.form = form
    meters = [meter(holders=HOLDERS, data=["load_curve", "index", "tariff"])]
    settings = {"meters": meters, "ifj": IFJ_MAPPINGS[form]}
    if way == "sge":
        worker = request.getfixturevalue("start_sge")(**settings)
    elif way == "login":
        worker = rig.log_in(**settings)
    else:
        worker = rig.start(**client_credentials(rig.url), **settings)
    rig.collect()

    [order] = rig.simulator.calls("enedis")
    sites, end = rig.simulator.sites, order.at.replace(minute=0, second=0, microsecond=0)
    assert set(rig.sql("SELECT product, ts, value FROM metering.measurements")) == {
        (row.product, row.ts, row.value) for row in sites.rows(PRM, end - timedelta(days=1), end)
    }
    totals = sites.indexes(PRM, order.at)
    assert set(rig.sql(TOTALS)) == {
        ("withdrawn", totals["CONS"], "kWh"),
        ("injected", totals["PROD"], "kWh"),
    }
    assert rig.sql("SELECT DISTINCT point, read_at FROM metering.indexes") == [(PRM, order.at)]
    parameters = dict(rig.sql("SELECT name, value FROM metering.tariff_parameters"))
    assert (parameters.keys(), parameters["posteCourant"]) == ({"posteCourant", "preavis"}, "HPH")
    assert (rig.states("enedis_requests"), rig.states("documents")) == (["delivered"], ["loaded"])
    assert (rig.sql("SELECT * FROM metering.gaps"), rig.problems()) == ([], "")
    assert {finding.level for finding in rig.check().values()} == {"ok"}
    assert (
        f"active energy withdrawn, total: {totals['CONS']:,} kWh"
        in worker.details(PRM)["Last indexes"]
    )
