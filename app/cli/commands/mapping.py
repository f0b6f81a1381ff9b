"""`mifir mapping`, which drafts a mapping from a table, and `mifir mappings`, for saved ones.

A mapping is a TOML file. It says which field each of the venue's own headings stands for, and which
ISO 20022 code each of its own codes stands for.
"""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from app import patterns
from app.cli.client.api import DEFAULT_URL, Api, Key, Url, checked
from app.cli.common import REJECTED, fail, file_argument, read_settings
from app.cli.inputs import as_file, chunks_of
from app.cli.table_options import Encoding, Sheet, read_table_options
from app.cli.terminal import show, write_document
from app.iso20022.items import Unreadable
from app.tabular.options import mapping_text

mappings_app = typer.Typer(
    help="Save, list, show and delete mappings on a hub.", no_args_is_help=True
)

_Name = Annotated[
    str, typer.Argument(metavar="NAME", help="Give the name under which the hub keeps the mapping.")
]
_Owner = Annotated[
    str | None,
    typer.Option(
        help="Name the entity that owns the mapping, if your key covers several entities."
    ),
]


def mapping(
    context: typer.Context,
    sample: Annotated[
        Path, file_argument("Read the headings and codes from this CSV, xlsx or Parquet file.")
    ],
    mapping: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="Start from this earlier mapping, and add what it lacks.",
        ),
    ] = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Draft a mapping for a table's own headings and codes.

    A mapping is a TOML file that translates your headings and codes to those of ISO 20022. The
    command writes the draft to standard output.
    """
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


def _request(api: Api, method: str, name: str, entity: str | None, body: Any = None) -> Any:
    """Sends a request about one saved mapping, and returns the JSON answer if there is one."""
    if not re.fullmatch(patterns.MAPPING_NAME, name):
        fail(f"NAME: {patterns.in_words({'ctx': {'pattern': patterns.MAPPING_NAME}})}")
    path, query = f"/v1/mappings/{name}", {"entity": entity} if entity else {}
    reply = api.retrying(lambda: checked(api.http.request(method, path, params=query, json=body)))
    return reply.json() if reply.content else None


@mappings_app.command("save")
def save_mapping(
    name: _Name,
    file: Annotated[Path, file_argument("Read the mapping from this TOML or JSON file.")],
    key: Key,
    url: Url = DEFAULT_URL,
    entity: _Owner = None,
) -> None:
    """Save a mapping on the hub under a name.

    It replaces any mapping that the entity has saved under the same name.
    """
    with as_file(file) as readable:
        text = mapping_text(readable.read_bytes())
    saved = _request(Api(url, key), "PUT", name, entity, {"mapping": text})
    show(f"Saved the mapping {name} of {saved['entity']}.")


@mappings_app.command("list")
def list_mappings(key: Key, url: Url = DEFAULT_URL, entity: _Owner = None) -> None:
    """List the saved mappings that the key may read."""
    for each in Api(url, key).items("/v1/mappings", **({"entity": entity} if entity else {})):
        show(f"{each['entity']}  {each['name']}  saved {each['saved_at']} by {each['saved_by']}")


@mappings_app.command("show")
def show_mapping(name: _Name, key: Key, url: Url = DEFAULT_URL, entity: _Owner = None) -> None:
    """Write a saved mapping to standard output."""
    write_document([_request(Api(url, key), "GET", name, entity)["mapping"].encode()])


@mappings_app.command("delete")
def delete_mapping(name: _Name, key: Key, url: Url = DEFAULT_URL, entity: _Owner = None) -> None:
    """Delete a saved mapping.

    Earlier submissions are not affected. Each keeps a copy of the mapping that was used for it.
    """
    _request(Api(url, key), "DELETE", name, entity)
    show(f"Deleted the mapping {name}.")
