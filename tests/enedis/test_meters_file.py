import pytest
from openpyxl import Workbook

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.enedis.meters import Meter
from collector.model.errors import UsageError
from tests.support.commands import write_settings
from tests.support.enedis_source import meter, source_table

HEADER = "prm,holder,consumption,production,data\n"
CLEAN = HEADER + (
    "03000000000001,Usine & Fils,true,false,load_curve tariff\n"
    "30000000000002,Éole SA,false,true,\n"
    "03000000000001,Solar SAS,false,true,\n"
)
METERS = (
    Meter(
        prm="03000000000001",
        holders=(
            {"name": "Usine & Fils", "consumption": True, "production": False},
            {"name": "Solar SAS", "consumption": False, "production": True},
        ),
        data=("load_curve", "tariff"),
    ),
    Meter(
        prm="30000000000002",
        holders=({"name": "Éole SA", "consumption": False, "production": True},),
    ),
)


def load(folder, content, name="meters.csv", **changes):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    table = source_table("http://127.0.0.1:1", "in") | {"meters": None, "meters_file": name}
    path = write_settings(folder, "dbname=x", sources={"sites": table | changes})
    return loading.load(path, PROVIDERS.kinds).sources["sites"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        (
            "Nos compteurs;;;;\r\n\r\nTitulaire;PRM;Soutirage;Injection;Données\r\n"
            "Usine & Fils;3000000000001;VRAI;FAUX;Tariff, Load curve\r\n;;;;\r\n"
            "Éole SA;300 000 000 000 02;non;oui;\r\n"
            "Solar SAS;'03000000000001;0;1;cdc+ptd\r\nSolar SAS;03000000000001;0;1;\r\n"
        ).encode("cp1252"),
    ],
    ids=["clean", "utf-16", "french"],
)
def test_a_file_as_people_save_it_gives_the_same_meters(tmp_path, content):
    assert load(tmp_path, content).meters == METERS


def test_a_workbook_gives_the_same_meters(tmp_path):
    book = Workbook()
    book.active.append(HEADER.strip().split(","))
    book.active.append([3000000000001, "Usine & Fils", True, False, "load_curve, tariff"])
    book.active.append([3000000000001, "Solar SAS", False, True])
    book.active.append([30000000000002, "Éole SA", False, True])
    book.save(tmp_path / "meters.xlsx")
    assert load(tmp_path, None, "meters.xlsx").meters == METERS


def test_every_mistake_is_reported_with_its_line_and_column(tmp_path):
    rows = {
        "3.00001E+13,A,1,0,": "prm: '3.00001E+13' is not the 14 digits",
        "30000000000002,A,,0,": "consumption: it is empty",
        "30000000000003,A,1,peut-être,": "production: 'peut-être' must be true or false",
        "30000000000004,A,1,0,power": "data: 'power' must be among load_curve",
        "30000000000005,A,0,0,": "prm: the meter 30000000000005 has no holder who consents",
        "30000000000006,A,0,1,tariff": 'prm: the meter 30000000000006 asks for "tariff"',
        "30000000000007,A,1,0,index": None,
        "30000000000007,B,0,1,cdc": "data: line 8 asks for other data",
        "30000000000008,A,1,0,": None,
        "30000000000008,a,1,1,": "holder: line 10 gives this holder of 30000000000008 another",
        "30000000000009,A\a,1,0,": "holder: it holds a line break or another control",
    }
    with pytest.raises(UsageError) as raised:
        load(tmp_path, HEADER + "\n".join(rows))
    expected = [f"line {n}, column {text}" for n, text in enumerate(rows.values(), 2) if text]
    for line, words in zip(str(raised.value).splitlines(), expected, strict=True):
        assert f"meters.csv: {words}" in line


def test_the_file_adds_to_the_tables_and_may_repeat_but_not_contradict_them(tmp_path):
    listed = [METERS[1].model_dump(mode="json", exclude_none=True), meter()]
    assert len(load(tmp_path, CLEAN, meters=listed).meters) == 3
    with pytest.raises(UsageError, match="line 3, column prm: the settings file says otherwise"):
        load(tmp_path, CLEAN, meters=[meter("30000000000002")])


def test_meters_from_a_file_need_credentials_and_an_empty_file_is_warned_of(tmp_path):
    with pytest.raises(UsageError, match="has meters, so it also needs contact_channel"):
        load(tmp_path, CLEAN, contact_channel=None)
    assert load(tmp_path, HEADER).warnings() == [
        "meters_file: it lists no meter, so nothing is asked for."
    ]
