"""The options that say how a table is read, which several commands share.

A table is a CSV, xlsx or Parquet file that is sent in place of an ISO 20022 message. These options
give what a table may lack, such as the reporting entity, and say how its values are written.
"""

from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from app.cli.common import fail
from app.cli.inputs import chunks_of
from app.intake.mappings.options import SentTableOptions
from app.iso20022.items import Limits
from app.patterns import in_words
from app.tabular.options import NO_OPTIONS, DateOrder, DecimalMark, TableOptions, mapping_text

_ABOUT_LAST_DAY = "End a table's period on this day, instead of on the last day in its rows."

Entity = Annotated[
    str | None,
    typer.Option(help="Name the reporting entity, such as XETR, if a table has no entity column."),
]
ReportId = Annotated[
    str | None,
    typer.Option(
        help="Put all of a table's order events in the report with this id (RptId), if the table "
        "has no report_id column."
    ),
]
FirstDay = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="DAY",
        help="Start a table's period on this day, instead of on the first day in its rows.",
    ),
]
LastDay = Annotated[str | None, typer.Option("--to", metavar="DAY", help=_ABOUT_LAST_DAY)]
# This is the last day for `convert`, where --to names the output format.
Until = Annotated[str | None, typer.Option("--until", metavar="DAY", help=_ABOUT_LAST_DAY)]
Decimal = Annotated[
    DecimalMark | None,
    typer.Option(help="Give a table's decimal mark, if its numbers could be read in two ways."),
]
Order = Annotated[
    DateOrder | None,
    typer.Option(
        help="Say whether the day or the month comes first in a table's dates, such as 03/04/2026."
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(help="Give a CSV file's encoding, if it is neither Unicode nor Windows-1252."),
]
Sheet = Annotated[
    str | None, typer.Option(help="Read this sheet, if a workbook has data on several sheets.")
]
MappingFile = Annotated[
    Path | None,
    typer.Option(
        exists=True,
        dir_okay=False,
        help="Translate a table's own headings and codes with this TOML or JSON file. `mifir "
        "mapping` writes a draft of one.",
    ),
]
# Only a command that sends the table to a hub can take this.
MappingName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Use the mapping that is saved on the hub under this name, instead of --mapping.",
    ),
]


def read_table_options(context: typer.Context) -> TableOptions:
    """Returns the table options that the running command was given, or ends it if one is wrong.

    It takes them from the command's parameters that have the same names as the fields of
    `SentTableOptions`. That is why a command declares such parameters without using them itself.
    """
    given = {name: context.params.get(name) for name in SentTableOptions.model_fields}
    if path := given["mapping"]:
        given["mapping"] = mapping_text(Path(path).read_bytes())
    try:
        return SentTableOptions.of(given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]).replace("first_day", "from").replace("last_day", "to")
        fail(f"--{name.replace('_', '-')}: {in_words(first)}")


def options_for(files: list[Path], options: TableOptions, limits: Limits) -> list[TableOptions]:
    """Returns the options for each file. Where tables and messages are mixed, messages get none.

    If no file is a table, all of them get the options, so that the reader can say that the options
    do not apply.
    """
    from app.intake.files.reading import is_table

    if not options.given() or len(files) == 1:
        return [options] * len(files)
    are_tables = [is_table(chunks_of(path), limits) for path in files]
    if not any(are_tables):
        return [options] * len(files)
    return [options if is_a_table else NO_OPTIONS for is_a_table in are_tables]
