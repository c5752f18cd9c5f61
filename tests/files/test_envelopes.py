"""Encryption, zip and gzip; the limits; and bytes that mean nothing."""

import gzip
import random
import tracemalloc
import zipfile

import pytest

from collector.model import limits
from tests.support.enedis_files import (
    IFJ_NAME,
    KEY,
    MAPPING,
    encrypted,
    history_csv,
    ifj,
    ifj_xml,
    portal_csv,
    r4x,
    r50,
    r63_csv,
    r63_json,
    r64_csv,
    r64_json,
    r171,
    read,
    refusal,
    rows,
    workbook,
    zipped,
)

OLD_KEY = "0f" * 16 + ":" + "1e" * 16
OTHER_KEY = "77" * 32
CURVE = r4x(1, 2, 3)
ZIP = zipped({"curve.xml": CURVE})


@pytest.mark.parametrize(
    "body",
    [
        gzip.compress(CURVE),
        ZIP,
        encrypted(ZIP),
        encrypted(ZIP, OLD_KEY),
        encrypted(CURVE),
        zipped({"inner.zip": encrypted(ZIP), "__MACOSX/._inner.zip": b"\0\5", "folder/": b""}),
        zipped({"../../curve.xml": CURVE}),
    ],
    ids=["gzip", "zip", "key", "key with IV", "no zip", "nested", "a path as a name"],
)
def test_envelopes_come_off_with_whichever_key_fits(body):
    assert rows(read(body, keys=[OTHER_KEY, KEY, OLD_KEY])) == rows(read(CURVE)) != []


def test_a_wrong_key_is_told_from_a_half_uploaded_file():
    sealed = encrypted(ZIP)
    assert "add the channel's key" in refusal(read(sealed))
    assert "no key opens it (1 tried)" in refusal(read(sealed, keys=[OTHER_KEY]))
    for cut in (sealed[:-16], sealed[:101], ZIP[:-30], gzip.compress(CURVE)[:-5]):
        assert "still being uploaded" in refusal(read(cut, keys=[KEY]))


def test_a_zip_that_fails_its_crc_is_refused():
    damaged = zipped({"curve.xml": CURVE}, zipfile.ZIP_STORED).replace(b'="2"', b'="7"')
    assert "CRC" in refusal(read(damaged))


def test_a_bad_member_holds_up_no_other_and_a_companion_is_no_error():
    contents = read(zipped({"a.xml": CURVE, "b.xml": CURVE[:-20], "notice.pdf": b"%PDF\0"}))
    assert (contents.state, len(contents.batch)) == ("unreadable", 3)
    assert contents.detail.startswith("b.xml: ")
    assert read(zipped({"a.xml": CURVE, "notice.pdf": b"%PDF\0"})).state == "loaded"


def test_a_member_whose_own_envelope_is_bad_holds_up_no_other():
    letter = zipped({"[Content_Types].xml": b"<Types/>"})
    contents = read(zipped({"a.xml": CURVE, "b.gz": gzip.compress(CURVE)[:-5], "c.docx": letter}))
    assert (contents.state, len(contents.batch)) == ("unreadable", 3)
    assert contents.detail.startswith("b.gz: its gzip is incomplete")
    assert contents.skipped == ["c.docx"]


def test_of_two_members_the_one_made_last_wins():
    later = r4x(9, made="2026-01-17T03:00:00+01:00")
    assert [row[2] for row in rows(read(zipped({"a.xml": later, "b.xml": CURVE})))] == [9, 2, 3]


def nested(body, layers):
    return nested(zipped({"again.zip": body}), layers - 1) if layers else body


def understated(body):
    """A zip that declares one byte for its member."""
    at = body.index(b"PK\x01\x02") + 24
    return body[:at] + (1).to_bytes(4, "little") + body[at + 4 :]


@pytest.mark.parametrize(
    ("make", "why"),
    [
        (lambda big: gzip.compress(big), "inflates to more than"),
        (lambda big: zipped({"a.csv": big}), "inflates to more than"),
        (lambda big: zipped({f"{n}.csv": big[: 2**19] for n in range(9)}), "inflates to more"),
        (lambda big: understated(zipped({"a.csv": big})), "CRC"),
        (lambda big: zipped({"a.csv": big[:999]}, zipfile.ZIP_BZIP2), "unusual compression"),
        (lambda big: big, "larger than"),
        (lambda big: nested(CURVE, limits.ARCHIVE_NESTING + 1), "layers"),
        (lambda big: zipped({f"{n}": b"" for n in range(10_001)}), "more than 10,000 files"),
        (lambda big: b"[" * 100_000, "nests deeper"),
        (lambda big: b"[" + b'"]", ' * 150_000 + b"[" * 32 + b"]" * 33, "nests deeper"),
        (lambda big: r63_csv() + b";" * 2**18, "a line of more than"),
    ],
)
def test_past_a_limit_a_file_is_refused_without_being_inflated(make, why, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    body = make(bytes(16 * 2**20))
    tracemalloc.start()
    contents = read(body)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert why in refusal(contents)
    assert peak < 4 * 2**20


def test_brackets_within_text_are_not_nesting():
    assert read(ifj(1, note='\\"' + "[" * 40 + "\\"), IFJ_NAME, mapping=MAPPING).state == "loaded"


def test_any_bytes_give_values_or_a_cause():
    lines = ["2025-10-26 02:00:00;1000;B;PT30M;0", "2025-10-26 02:00:00;2;R;PT60M;1"]
    seeds = [
        *(CURVE, ZIP, encrypted(ZIP), gzip.compress(CURVE), ifj(1, None, "2,5")),
        *(r63_csv(*lines), r63_json(*lines), r50("2026-01-15T00:30:00+01:00;1;0")),
        *(make("2026-01-15 00:03:07;D;HPH;7;0") for make in (r64_csv, r64_json, r171)),
        portal_csv("26/10/2025 02:00:00;26/10/2025 02:30:00;0,4"),
        ifj_xml('<Structure Nom="PA"><Mesure Date="2026-01-15T10:05:00">1</Mesure></Structure>'),
        ifj(
            1, 2, index=[{"time": "2026-01-15", "quantity": "EA", "direction": "CONS", "value": 1}]
        ),
        history_csv("2026-01-15T00:00:00+01:00;1", "15/01/2026 00:10;2"),
    ]
    bits = b'\0 " ; , \n \r { } [ ] < > & - / 0 9999 1e999 NaN null \xff \\ud800 \xc2\xb2'.split(
        b" "
    )
    xml = "ResultatOperation[].Structure[].Mesure[].{time: Date, value: text}"
    mapping = MAPPING | {"indexes": "index", "tariff": "index[].{time: time, name: 'a', value: @}"}
    mapping["curves"] = mapping["curves"] | {"voltage": xml}
    chance, states = random.Random(4), set()
    for _ in range(6000):
        body = bytearray(chance.choice(seeds))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(body) + 1)
            body[at : at + chance.choice((0, 1, 1, 4, 40))] = chance.choice([*bits, b""])
        contents = read(bytes(body), IFJ_NAME, keys=[KEY], mapping=mapping, stamp="end")
        states.add(contents.state)
        assert contents.state == "loaded" or contents.detail
        assert (contents.detail or "").isprintable()
    assert states >= {"loaded", "unmapped", "unreadable"}


def test_a_workbook_is_read_sheet_by_sheet_wherever_it_lies():
    lines = r63_csv("2026-01-15 10:00:00;1000;R;PT5M;0")
    book = workbook(
        notes=[["Read me"]], blank=[], curve=[r.split(";") for r in lines.decode().split("\n")]
    )
    for body in (book, encrypted(zipped({"book.xlsx": book}))):
        contents = read(body, "book.xlsx", keys=[KEY])
        assert rows(contents) == rows(read(lines))
        assert contents.skipped == ["book.xlsx, sheet notes"]
    damaged = read(zipped({"a.xml": CURVE, "book.xlsx": book[:-30]}))
    assert (damaged.state, len(damaged.batch)) == ("unreadable", 3)


def test_a_member_with_no_value_does_not_date_the_others():
    contents = read(zipped({"a.xml": CURVE, "b.xml": b"<R15/>"}))
    assert contents.batch.stated_at == read(CURVE).batch.stated_at


def test_members_too_large_together_to_be_kept_as_json_are_not_all_held(monkeypatch):
    member = b"<R15>" + b"<a/>" * 100 + b"</R15>"
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 2 * len(member))
    contents = read(zipped({f"{n}.xml": member for n in range(4)}))
    assert [bool(part.json) for part in contents.parts] == [True, True, False, False]
