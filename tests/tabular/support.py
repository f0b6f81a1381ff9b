"""Small tables, and the verdict on them with no server."""

import csv
import io
import json
from xml.sax.saxutils import escape

from app.intake.offline import Conversion, check_file
from app.iso20022.items import Limits
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.tabular.files.grid import letter
from app.tabular.options import TableOptions
from tests.support.saved_forms import zipped
from tests.support.tools import ROOT

EXAMPLES = ROOT / "examples"
NAMED = {"entity": "XETR", "report_id": "R"}


def example(name="order-events.csv"):
    return list(csv.reader((EXAMPLES / name).read_text("utf-8").splitlines()))


def edited(rows=None, row=2, **cells):
    """`row` is counted as in a spreadsheet. A column that the table lacks is added."""
    rows = [list(each) for each in rows or example()]
    for name, value in cells.items():
        if name not in rows[0]:
            rows = [[*each, "" if number else name] for number, each in enumerate(rows)]
        rows[row - 1][rows[0].index(name)] = value
    return rows


def without(*names):
    rows = example()
    return [[c for c, name in zip(row, rows[0], strict=True) if name not in names] for row in rows]


def text_of(rows, delimiter=",", **dialect):
    csv.writer(buffer := io.StringIO(), delimiter=delimiter, **dialect).writerows(rows)
    return buffer.getvalue()


def _bytes(table):
    table = text_of(table) if isinstance(table, list) else table
    return table.encode() if isinstance(table, str) else table


def checked(table, limits=None, named=NAMED, **options):
    given = TableOptions.of(named | options)
    return check_file(iter([_bytes(table)]), packaged(), CATALOGUE, limits or Limits(), 0, given)


def errors(table, **options):
    return checked(table, **options).findings.kept_as("error")


def document(table, named=NAMED, **options):
    content = _bytes(table)
    conversion = Conversion(lambda: iter([content]), Limits(), TableOptions.of(named | options))
    assert conversion.findings.kept_as("error") == []
    (report,) = json.loads(b"".join(conversion.write("json")))["Document"].values()
    return report


def events(table, **options):
    return document(table, **options)["OrdrRpt"][0]["New"]["Ordr"]


class Stored(str):
    """A workbook's cell as it is stored: its attributes, a bar, and its content."""


def number(text, style=0):
    return Stored(f's="{style}"|<v>{text}</v>')


DATE, PERCENTAGE, FIVE_DIGITS, DAY = 1, 2, 3, 4
_STYLES = (
    '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/></numFmts><cellXfs>'
    '<xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="10"/><xf numFmtId="164"/>'
    '<xf numFmtId="14"/></cellXfs></styleSheet>'
)


def _sheet(rows, after):
    def cell(place, value):
        if not isinstance(value, Stored):
            value = f't="inlineStr"|<is><t>{escape(value)}</t></is>'
        attributes, _, content = value.partition("|")
        return f'<c r="{place}" {attributes}>{content}</c>'

    data = "".join(
        f'<row r="{n}">{"".join(cell(f"{letter(i)}{n}", c) for i, c in enumerate(row) if c)}</row>'
        for n, row in enumerate(rows, 1)
    )
    return f"<worksheet><sheetData>{data}</sheetData>{after}</worksheet>"


def workbook(*sheets, hidden=(), settings="", after="", parts=None):
    numbers = range(1, len(sheets) + 1)
    listed = "".join(
        f'<sheet name="S{n}" r:id="{n}" state="{"hidden" if n in hidden else "visible"}"/>'
        for n in numbers
    )
    links = "".join(
        f'<Relationship Id="{n}" Type="x/worksheet" Target="{n}.xml"/>' for n in numbers
    )
    book = f'<workbook xmlns:r="r">{settings}<sheets>{listed}</sheets></workbook>'
    links += '<Relationship Id="s" Type="x/styles" Target="/xl/styles.xml"/>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "xl/workbook.xml": book,
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": _STYLES,
        }
        | {f"xl/{n}.xml": _sheet(rows, after) for n, rows in enumerate(sheets, 1)}
        | (parts or {})
    )
