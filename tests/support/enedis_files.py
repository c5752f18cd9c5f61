"""Small files in each of Enedis's formats, and the envelopes that they come in."""

import json
import zipfile
from datetime import UTC, datetime
from io import BytesIO

from openpyxl import Workbook
from pydantic import SecretStr

from collector.cli.providers import PROVIDERS
from collector.enedis.formats.settings import IfjMapping
from collector.files.instructions import Instructions
from collector.files.reading import FileReader
from collector.model.time import to_text
from collector.simulator.enedis.delivery import encrypt

PRM = "30000000000001"
KEY = "a1b2c3d4" * 8
NOW = datetime(2026, 6, 1, tzinfo=UTC)
IFJ_NAME = f"ENEDIS_IFJ_M0000001_{PRM}_20260115103000.zip"
MAPPING = {
    "status": "etat",
    "step_seconds": "pasIntegrationCdc",
    "stamp": "end",
    "curves": {"active_withdrawn": "points[].{time: d, value: v, quality: n}"},
}
R63_HEADER = (
    "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Etape métier;"
    "Unité;Horodate;Valeur;Nature;Pas;Indice de vraisemblance;Etat complémentaire"
)


def r63_csv(*rows, prm=PRM, what="PA;CONS;BRUT;W"):
    """Each row is "time;value;nature;step;iv"."""
    period = "2026-01-15 00:00:00;2026-01-16 00:00:00"
    return "\n".join([R63_HEADER, *(f"{prm};{period};{what};{row};0" for row in rows), ""]).encode()


def r63_json(*rows, flow="R63", what=("CONS", "PA", "W"), stage="BRUT"):
    points = [dict(zip(("d", "v", "n", "p", "iv"), row.split(";"), strict=True)) for row in rows]
    curve = dict(zip(("grandeurMetier", "grandeurPhysique", "unite"), what, strict=True))
    measures = [{"idPrm": PRM, "etapeMetier": stage, "grandeur": [curve | {"points": points}]}]
    return json.dumps({"header": {"codeFlux": flow}, "mesures": measures}, indent=1).encode()


def history_csv(*rows, opens="15/01/2026", step="", kind="Courbe de charge"):
    head = (
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
        "Grandeur metier;Etape metier;Unite;Pas en minutes\n"
        f"{PRM};{kind};{opens};16/01/2026;Energie active;Consommation;Comptage Brut;;{step}\n"
        "Horodate;Valeur"
    )
    return "\n".join([head, *rows, ""]).encode()


def r4x(*values, made="2026-01-16T03:00:00+01:00", unit="kW", quantity="EA"):
    """Each value is a number, None, or (number, status), from midnight on 15 January."""
    rows = []
    for index, value in enumerate(values):
        number, status = value if isinstance(value, tuple) else (value, "R")
        stated = "" if number is None else f'Valeur_Point="{number}"'
        rows.append(
            f'<Donnees_Point_Mesure Horodatage="2026-01-15T00:{index}0:00+01:00" {stated} '
            f'Statut_Point="{status}"/>\n'
        )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Courbe><Entete><Date_Creation>{made}'
        f"</Date_Creation></Entete>\n<Corps><Identifiant_PRM>{PRM}</Identifiant_PRM>\n"
        f"<Donnees_Courbe><Granularite>10</Granularite><Unite_Mesure>{unit}</Unite_Mesure>"
        f"<Grandeur_Metier>CONS</Grandeur_Metier><Grandeur_Physique>{quantity}</Grandeur_Physique>\n"
        f"{''.join(rows)}</Donnees_Courbe></Corps></Courbe>\n"
    ).encode()


def ifj(*values, status="REALISEE", **more):
    """In a made-up layout, which MAPPING reads. The first step ends at 10:05 in Paris."""
    points = [{"d": f"2026-01-15T10:{5 + 5 * i:02}:00+01:00", "v": v} for i, v in enumerate(values)]
    return json.dumps({"etat": status, "pasIntegrationCdc": 300, "points": points} | more).encode()


def ifj_xml(*operations, status="REALISE", **attributes):
    """Each operation is the XML within one ResultatOperation."""
    stated = {"IdDemande": "M0000009", "CRDemande": status, "IdentifiantPRM": PRM} | attributes
    stated.setdefault("DateDocument", "2026-01-15T10:30:00")
    head = " ".join(f'{name}="{value}"' for name, value in stated.items())
    body = "".join(
        f'<ResultatOperation CodeOperation="LIRE" Rang="{rank}">{content}</ResultatOperation>'
        for rank, content in enumerate(operations, 1)
    )
    return f"<CRDemandePonctuelle {head}>{body}</CRDemandePonctuelle>".encode()


def r50(*rows, step=30):
    """Each row is "time;value;iv"."""
    points = "".join("<PDC><H>{}</H><V>{}</V><IV>{}</IV></PDC>".format(*r.split(";")) for r in rows)
    return (
        "<R50><En_Tete_Flux><Date_Creation>2026-01-16T03:00:00+01:00</Date_Creation>"
        f"<Pas_Publication>{step}</Pas_Publication></En_Tete_Flux>"
        f"<PRM><Id_PRM>{PRM}</Id_PRM><Donnees_Releve>{points}</Donnees_Releve></PRM></R50>"
    ).encode()


def portal_csv(*rows, kind="Consommation horaire", header="Début;Fin;Valeur (en kW)"):
    titles = [
        ";;Données :;Brutes",
        f"Point Référence Mesure (PRM) : ;{PRM};Grandeur physique :;Puissance Active",
        f";;Type de comptage :;{kind}",
    ]
    return "\n".join([*titles, ";;;", header, *rows, ""]).encode()


def r64_csv(*rows, what="EA;CONS;Wh"):
    """Each row is "time;calendar;time class;value;iv"."""
    header = (
        "Identifiant PRM;Grandeur physique;Grandeur métier;Unité;Horodate;Grille;"
        "Identifiant classe temporelle;Valeur;Indice de vraisemblance"
    )
    return "\n".join([header, *(f"{PRM};{what};{row}" for row in rows), ""]).encode()


def r64_json(*rows, what="EA;CONS;Wh"):
    measure = dict(
        zip(("grandeurPhysique", "grandeurMetier", "unite"), what.split(";"), strict=True)
    )
    for time, calendar, time_class, value, iv in (row.split(";") for row in rows):
        dial = {"valeur": [{"d": time, "v": json.loads(value), "iv": json.loads(iv)}]}
        if calendar == "null":
            measure["cadranTotalisateur"] = dial
        else:
            name = {"D": "Distributeur", "F": "Fournisseur"}.get(calendar, calendar)
            classes = [dial | {"idClasseTemporelle": time_class}]
            measure.setdefault("calendrier", [])
            measure["calendrier"].append({"libelleGrille": name, "classeTemporelle": classes})
    measures = [{"idPrm": PRM, "contexte": [{"grandeur": [measure]}]}]
    return json.dumps({"header": {"codeFlux": "R64A"}, "mesures": measures}).encode()


def r171(*rows, what="EA;CONS;Wh"):
    """The same rows, but it has no total and no likelihood."""
    series = "".join(
        "<serieMesuresDatees><prmId>{}</prmId><type>INDEX</type><grandeurPhysique>{}"
        "</grandeurPhysique><grandeurMetier>{}</grandeurMetier><unite>{}</unite>"
        "<typeCalendrier>{calendar}</typeCalendrier><codeClasseTemporelle>{code}"
        "</codeClasseTemporelle><mesuresDateesListe><mesureDatee><dateFin>{time}</dateFin>"
        "<valeur>{value}</valeur></mesureDatee></mesuresDateesListe></serieMesuresDatees>".format(
            PRM, *what.split(";"), time=time, calendar=calendar, code=code, value=value
        )
        for time, calendar, code, value, _ in (row.split(";") for row in rows)
    )
    return f'<n:R171 xmlns:n="urn:example"><liste>{series}</liste></n:R171>'.encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, body in members.items():
            archive.writestr(zipfile.ZipInfo(name), body, method)
    return buffer.getvalue()


def workbook(**sheets):
    """An .xlsx file, from the rows of each sheet."""
    book = Workbook()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(buffer := BytesIO())
    return buffer.getvalue()


def encrypted(plain, key=KEY):
    """As Enedis does: with the IV first, or with a fixed one for a key written key:iv."""
    secret, _, fixed = key.partition(":")
    iv = bytes.fromhex(fixed) or bytes(range(16))
    sealed = encrypt(plain, bytes.fromhex(secret), iv)
    return sealed if fixed else iv + sealed


def read(body, name="file", *, keys=(), mapping=None, **told):
    mappings = (IfjMapping(**mapping),) if mapping else ()
    instructions = Instructions(tuple(map(SecretStr, keys)), mappings, **told)
    return FileReader(PROVIDERS.readers(), instructions).read(name, body, NOW)


def rows(contents):
    """(start in UTC, step, value, quality), in order."""
    return sorted(
        (to_text(start), curve.series.resolution, *reading)
        for curve in contents.batch
        for start, reading in curve.readings.items()
    )


def indexes(contents):
    """(time in UTC, calendar, time class, value, unit, quality), in the file's order."""
    return [
        (f"{i.read_at:%Y-%m-%dT%H:%M:%S}", *i.register[3:], i.value, i.unit, i.quality)
        for i in contents.batch.indexes
    ]


def refusal(contents):
    assert contents.state == "unreadable"
    assert contents.batch.is_empty
    return contents.detail
