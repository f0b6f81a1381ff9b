"""The options that say how a table is read, and `mifir mapping`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from app.cli.common import REJECTED, ExistingFile, fail, read_settings
from app.cli.inputs import as_file
from app.cli.terminal import write_document
from app.intake.files.unpack import read_chunks
from app.iso20022.items import Limits, Unreadable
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
# `convert` has another use for --to.
Until = Annotated[str | None, typer.Option("--until", metavar="DAY", help=ABOUT["to"])]
Decimal = Annotated[DecimalMark | None, typer.Option(help=ABOUT["decimal"])]
Order = Annotated[DateOrder | None, typer.Option(help=ABOUT["date_order"])]
Encoding = Annotated[str | None, typer.Option(help=ABOUT["encoding"])]
Sheet = Annotated[str | None, typer.Option(help=ABOUT["sheet"])]
MappingFile = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help=ABOUT["mapping"])
]


def chunks_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from read_chunks(file)


def table_options(context: typer.Context) -> TableOptions:
    """Of those among the command's parameters that are named as its fields are."""
    given = {name: context.params.get(name) for name in TableOptions.model_fields}
    if path := given["mapping"]:
        given["mapping"] = mapping_text(Path(path).read_bytes())
    try:
        return TableOptions.of(given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]).replace("first_day", "from").replace("last_day", "to")
        fail(f"--{name.replace('_', '-')}: {in_words(first)}")


def options_for(files: list[Path], options: TableOptions, limits: Limits) -> list[TableOptions]:
    """Among tables and messages, the options are for the tables."""
    from app.intake.files.reading import is_table

    if not options.given() or len(files) == 1:
        return [options] * len(files)
    are_tables = [is_table(chunks_of(path), limits) for path in files]
    return [options if each or not any(are_tables) else NO_OPTIONS for each in are_tables]


def mapping(
    context: typer.Context,
    sample: ExistingFile,
    mapping: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="An earlier draft, to add to.")
    ] = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Draft a mapping of a table's own headings and codes, on standard output."""
    from app.intake.files.reading import mapping_for

    options, limits = table_options(context), read_settings().limits
    readable = context.with_resource(as_file(sample))
    try:
        if (draft := mapping_for(chunks_of(readable), options, limits)) is None:
            fail(f"{sample} is not a table in CSV, xlsx or Parquet", REJECTED)
        # TOML is UTF-8, whatever the terminal's locale.
        write_document([draft.encode()])
    except Unreadable as unreadable:
        fail(f"{sample}: {unreadable}", REJECTED)
