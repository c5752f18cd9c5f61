"""Find the mistyped codes among the points and portfolios, whose totals would be NULL for ever."""

from collector.config import sheet_cells
from collector.config.fields import leaves
from collector.config.settings import Settings
from collector.model.values import point_code
from collector.parsing.scalars import code_flaw


def mistyped_codes(settings: Settings) -> list[str]:
    """A sentence for each, which starts with its key or its line."""
    asked = {value for key, value in leaves(settings.sources) if key.endswith(".prm")}
    found = []
    for where, written in settings.origin.codes.items():
        # A spreadsheet drops the first 0 of a PRM. Only a source's meter shows that it had one.
        is_in_sheet = ": line " in where
        code = point_code(sheet_cells.code(written)) if is_in_sheet else written
        if code not in asked and (flaw := code_flaw(written) or code_flaw(code)):
            hint = ". If a spreadsheet dropped its first 0, set the column to text and type it"
            found.append(f"{where}: {written} {flaw}{hint * (code == f'0{written}')}.")
    return found
