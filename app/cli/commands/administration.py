"""The operator's commands that go straight to the database, whether or not a server runs.

They are `keys`, `reference`, `audit verify`, `tape verify`, `distribute` and `purge`. They need no
API key, since whoever runs them has access to the database. Each imports what it needs inside its
function, so that the other commands start quickly.
"""

import re
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic import ValidationError

from app import patterns
from app.cli.common import (
    REJECTED,
    ExistingFile,
    existing_hub,
    explain,
    fail,
    say,
)
from app.cli.inputs import as_file
from app.cli.terminal import show

keys_app = typer.Typer(help="Make, list, replace and revoke keys.", no_args_is_help=True)
reference_app = typer.Typer(
    help="Load reference data; see and move an entity's country.", no_args_is_help=True
)
tape_app = typer.Typer(help="Check the tape.", no_args_is_help=True)
audit_app = typer.Typer(help="Check the audit trail.", no_args_is_help=True)

KeyId = Annotated[str, typer.Argument(help="The key's id, or the key itself.")]
Expiry = Annotated[
    datetime | None,
    typer.Option(help="The key stops working at this UTC time, or when this UTC day begins."),
]


def _in_utc(time: datetime | None) -> datetime | None:
    return time.replace(tzinfo=UTC) if time else None


@keys_app.command("create")
def create_key(
    role: Annotated[
        Literal["venue", "authority", "subscriber", "admin", "metrics"], typer.Option()
    ],
    entity: Annotated[
        list[str] | None, typer.Option(help="A MIC, APPA:id, CTPS:id or NCA:CC. May be repeated.")
    ] = None,
    country: Annotated[str | None, typer.Option(help="Two letters, such as DE.")] = None,
    name: Annotated[str | None, typer.Option(help="Whose key it is.")] = None,
    public_key: Annotated[
        Path | None,
        typer.Option(exists=True, help="Ed25519, PEM. Submissions must then be signed."),
    ] = None,
    pseudonyms_only: Annotated[
        bool, typer.Option("--pseudonyms-only", help="It only reads, and gets no person's id.")
    ] = False,
    expires: Expiry = None,
) -> None:
    """Make a key, and print it alone on standard output."""
    from app.access import audit, keys

    pem = public_key.read_text(errors="replace") if public_key else None
    try:
        request = keys.KeyRequest(
            role=role,
            entities=entity or [],
            country=country,
            name=name,
            public_key=pem,
            pseudonyms_only=pseudonyms_only,
            expires_at=_in_utc(expires),
        )
    except ValidationError as error:
        fail(explain(error))
    with existing_hub(may_be_new=True) as hub, hub.engine.begin() as connection:
        key = keys.create_key(connection, request, audit.COMMAND_LINE)
    for warning in key.warnings:
        say(f"warning: {warning}")
    print(f"Made the key {key.id}. It cannot be shown again.", file=sys.stderr)
    print(key.key)


@keys_app.command("list")
def list_keys() -> None:
    """List the keys, without their secrets."""
    from app.access.keys import all_keys
    from app.access.tables import keys

    with existing_hub() as hub, hub.engine.connect() as connection:
        for key in connection.execute(all_keys().order_by(keys.c.created_at)):
            if key.revoked_at:
                state = "revoked"
            elif key.expires_at and key.expires_at < datetime.now(UTC):
                state = "expired"
            elif key.public_key:
                state = "signs"
            else:
                state = "active"
            scope = f"{key.country or '-':2}  {','.join(key.entities) or '-'}"
            if key.pseudonyms_only:
                scope += " (pseudonyms only)"
            days = {"last used": key.last_used_at, "expires": key.expires_at}
            notes = [f"({what} {at.astimezone(UTC).date()})" for what, at in days.items() if at]
            about = " ".join([key.name or "", *notes]).strip()
            show(f"{key.id}  {key.role:10}  {state:7}  {scope}  {about}".rstrip())


@keys_app.command("replace")
def replace_key(
    key_id: KeyId,
    overlap_hours: Annotated[
        float,
        typer.Option(
            min=0, max=2160, help="The old secret works for this long. 0 ends it at once."
        ),
    ] = 24,
    expires: Expiry = None,
) -> None:
    """Give a key a new secret, and print that alone on standard output."""
    from app.access import audit, keys

    try:
        seconds = round(overlap_hours * 3600)
        how = keys.KeyReplacement(overlap_seconds=seconds, expires_at=_in_utc(expires))
    except ValidationError as error:
        fail(explain(error))
    with existing_hub() as hub, hub.engine.begin() as connection:
        key = keys.replace_key(connection, keys.key_id_of(key_id), how, audit.COMMAND_LINE)
    print(f"The old secret of {key.id} works until {key.old_secret_ends_at}.", file=sys.stderr)
    print(key.key)


@keys_app.command("revoke")
def revoke_key(key_id: KeyId) -> None:
    """Revokes a key. It stops working at once, on every server of the hub."""
    from app.access import audit, keys

    with existing_hub() as hub, hub.engine.begin() as connection:
        key = keys.revoke_key(connection, keys.key_id_of(key_id), audit.COMMAND_LINE)
    print(f"Revoked the key {key.id}.")


@keys_app.command("set-public-key")
def set_public_key(key_id: KeyId, file: ExistingFile) -> None:
    """Register the Ed25519 public key (PEM) that must sign a key's submissions."""
    from app.access import audit, keys

    with as_file(file) as readable:
        pem = readable.read_text(errors="replace")
    try:
        public_key = keys.PublicKey(public_key=pem)
    except ValidationError as error:
        fail(explain(error))
    with existing_hub() as hub, hub.engine.begin() as connection:
        key = keys.register_public_key(
            connection, keys.key_id_of(key_id), public_key, audit.COMMAND_LINE
        )
    print(f"The key {key.id} must now sign its submissions.")


@reference_app.command("load")
def load(file: ExistingFile) -> None:
    """Load ISO's MIC list, ESMA's FULINS or DLTINS, the ECB's rates, or instruments.

    Instruments are CSV: isin,type,liquid,most_relevant_market. Any file may be zipped.
    """
    from app.access.audit import COMMAND_LINE
    from app.supervision.reference_data.loading import load_reference

    def show_progress(records: int) -> None:
        print(f"Read {records:,} records", file=sys.stderr, end="\r" if is_terminal else "\n")

    is_terminal = sys.stderr.isatty()
    with (
        # Read a pipe to its end first, so that a slow one does not keep the reference data locked.
        as_file(file) as readable,
        existing_hub(may_be_new=True) as hub,
        hub.engine.begin() as connection,
        readable.open("rb") as content,
    ):
        loaded = load_reference(connection, content, COMMAND_LINE, show_progress)
    print(f"Loaded {loaded.rows:,} {loaded.kind} as reference version {loaded.version}.")
    if loaded.records:
        counts = [f"{count:,} {name}" for name, count in loaded.records if count or name == "total"]
        print(f"Records: {', '.join(counts)}.")


@reference_app.command("country")
def entity_country(
    entity: Annotated[str, typer.Argument(help="A MIC, APPA:id or CTPS:id.")],
    move_to: Annotated[
        str | None, typer.Option(help="Two letters. That authority then reads all its data.")
    ] = None,
) -> None:
    """Show an entity's country, or move one that ISO's list gives none."""
    from app.access import audit, countries

    if not re.fullmatch(patterns.ENTITY, entity):
        fail(f"{entity!r} is no entity: give a MIC in capitals, APPA:id or CTPS:id")
    try:
        move = None if move_to is None else countries.CountryMove(entity=entity, country=move_to)
    except ValidationError as error:
        fail(explain(error))
    with existing_hub() as hub, hub.engine.begin() as connection:
        if move:
            current = countries.move(connection, move, audit.COMMAND_LINE)
        else:
            current = countries.country_of(connection, hub.references.current(connection), entity)
    print(
        f"{entity} is in {current.country} ({current.source})."
        if current.country
        else f"{entity} has no country."
    )


@audit_app.command("verify")
def verify_audit(
    head: Annotated[
        str | None, typer.Option(help="A head printed earlier; shows a rewritten chain.")
    ] = None,
) -> None:
    """Recompute the hash chain. Exits with 1 if an entry was changed or removed."""
    from app.access.audit import verify

    with existing_hub() as hub, hub.engine.connect() as connection:
        result = verify(connection, head)
    if result.problems:
        fail("the audit trail is broken.\n" + "\n".join(result.problems), REJECTED)
    print(f"The audit trail is whole: {result.entries:,} entries, head {result.head}")


@tape_app.command("verify")
def verify_tape() -> None:
    """Recompute the tape's output from its stored input. Exits with 1 on any difference."""
    from app.tape.verification.output import verify

    with existing_hub() as hub, hub.engine.connect() as connection:
        outputs, differences = verify(connection)
    if differences:
        fail("the tape differs from its input.\n" + "\n".join(differences), REJECTED)
    print(f"The tape is clean: {outputs:,} outputs follow from the stored input.")


def distribute(
    shards: Annotated[
        int, typer.Option(min=1, max=4096, help="Pieces of each table: several for each worker.")
    ] = 32,
) -> None:
    """Spread the large tables over a Citus cluster's workers."""
    from app.database.citus import distribution

    with existing_hub() as hub, hub.engine.begin() as connection:
        moved, workers = distribution.distribute(connection, shards)
    done = f"Distributed {', '.join(moved)}" if moved else "The tables were distributed already"
    print(f"{done}. Workers in the cluster: {workers}.")


def purge(
    before: Annotated[datetime, typer.Option(formats=["%Y-%m"], help="The first month to keep.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Delete submissions that are over five years old.

    They are removed for good, a month at a time.
    """
    from app.access.audit import COMMAND_LINE
    from app.supervision import retention

    with suppress(typer.Abort):
        yes = yes or typer.confirm(f"Remove everything received before {before:%Y-%m}?")
    if not yes:
        fail("nothing was removed; answer y, or pass --yes")
    with existing_hub() as hub, hub.engine.begin() as connection:
        removed = retention.purge(connection, before.date(), COMMAND_LINE)
    print(f"Removed {removed:,} submissions and their records.")
