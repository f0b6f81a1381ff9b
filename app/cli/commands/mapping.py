"""`mifir mapping`, which drafts a mapping from a sample of a venue's table.

A mapping is a TOML file. It says which field each of the venue's own headings stands for, and which
ISO 20022 code each of its own codes stands for.
"""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import REJECTED, ExistingFile, fail, read_settings
from app.cli.inputs import as_file, chunks_of
from app.cli.table_options import Encoding, Sheet, read_table_options
from app.cli.terminal import write_document
from app.iso20022.items import Unreadable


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

    options, limits = read_table_options(context), read_settings().limits
    readable = context.with_resource(as_file(sample))
    try:
        if (draft := mapping_for(chunks_of(readable), options, limits)) is None:
            fail(f"{sample} is not a table in CSV, xlsx or Parquet", REJECTED)
        # TOML is UTF-8, whatever the terminal's locale.
        write_document([draft.encode()])
    except Unreadable as unreadable:
        fail(f"{sample}: {unreadable}", REJECTED)
