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
from app.intake.mappings.options import ABOUT_MAPPING_NAME, SentTableOptions
from app.iso20022.items import Limits
from app.patterns import in_words
from app.tabular.options import (
    ABOUT,
    NO_OPTIONS,
    DateOrder,
    DecimalMark,
    TableOptions,
    mapping_text,
)

Entity = Annotated[str | None, typer.Option(help=ABOUT["entity"])]
ReportId = Annotated[str | None, typer.Option(help=ABOUT["report_id"])]
FirstDay = Annotated[str | None, typer.Option("--from", metavar="DAY", help=ABOUT["from"])]
LastDay = Annotated[str | None, typer.Option("--to", metavar="DAY", help=ABOUT["to"])]
# This is the last day for `convert`, where --to names the output format.
Until = Annotated[str | None, typer.Option("--until", metavar="DAY", help=ABOUT["to"])]
Decimal = Annotated[DecimalMark | None, typer.Option(help=ABOUT["decimal"])]
Order = Annotated[DateOrder | None, typer.Option(help=ABOUT["date_order"])]
Encoding = Annotated[str | None, typer.Option(help=ABOUT["encoding"])]
Sheet = Annotated[str | None, typer.Option(help=ABOUT["sheet"])]
MappingFile = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help=ABOUT["mapping"])
]
# Only a command that sends the table to a hub can take this.
MappingName = Annotated[str | None, typer.Option(metavar="NAME", help=ABOUT_MAPPING_NAME)]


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
