"""Recognises the lines that a database's client prints around the rows of a query.

Clients such as sqlcmd, psql and SQL*Plus draw a rule under the header, and end with a count:

    isin|venue
    ----|-----
    XXDEMO000015|XETA

    (1 rows affected)

Neither line is data. The count is checked, because it shows whether any row was lost.
"""

import re

from app.tabular.files.grid import Row, refusal

_RULE = re.compile(r"[-+ ]*")
_ROWS = (
    r"(?:rows?|row\(s\)|records?|record\(s\)|Zeilen?|Zeile\(n\)|lignes?|ligne\(s\)|filas?|righe)"
)
_COUNT = re.compile(
    rf"\(([0-9]{{1,18}}) {_ROWS}(?: [\w()]+)?\)|([0-9]{{1,18}}) {_ROWS} selected\.", re.IGNORECASE
)
# SQL Server Management Studio prints this after the count.
_AFTER_THE_COUNT = "Completion time: "


def is_rule(row: Row) -> bool:
    """Tells whether the row is only a line of dashes."""
    return any("--" in cell for cell in row.cells) and all(map(_RULE.fullmatch, row.cells))


class RowCount:
    """Compares the number of a file's rows with the count at its end, if it has one."""

    def __init__(self) -> None:
        # The parser adds each row that holds a value.
        self.found = 0
        self._stated: tuple[int, Row] | None = None

    def takes(self, row: Row) -> bool:
        """Tells whether the row is the count or a remark after it. A count is kept for `check`."""
        text = row.cells[0].strip()
        if any(map(str.strip, row.cells[1:])):
            return False
        if self._stated:
            return text.startswith(_AFTER_THE_COUNT)
        if match := _COUNT.fullmatch(text):
            self._stated = int(match[1] or match[2]), row
        return bool(match)

    def check(self) -> None:
        """Refuses the file if it states a count that differs from the rows that were found."""
        if self._stated and self._stated[0] != self.found:
            count, row = self._stated
            message = (
                f"This line gives the number of rows as {count:,}, but the file has "
                f"{self.found:,}. Rows were lost or added. Export the table again, with one query."
            )
            raise refusal(message, row)
