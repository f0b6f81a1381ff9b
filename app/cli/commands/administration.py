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

from app import patterns
from app.cli import rights_options
from app.cli.common import (
    ABOUT_AUDIT_HEAD,
    REJECTED,
    checking_options,
    existing_hub,
    fail,
    file_argument,
)
from app.cli.inputs import as_file
from app.cli.terminal import show

keys_app = typer.Typer(help="Create, list, replace and revoke API keys.", no_args_is_help=True)
reference_app = typer.Typer(
    help="Load reference data, or show or set an entity's country.", no_args_is_help=True
)
tape_app = typer.Typer(
    help="Check the stored output of the consolidated tape.", no_args_is_help=True
)
audit_app = typer.Typer(help="Check the audit trail.", no_args_is_help=True)

KeyId = Annotated[
    str, typer.Argument(help="Give the key's id from `mifir keys list`, or the key itself.")
]
Expiry = Annotated[
    datetime | None,
    typer.Option(help="The key stops working at this UTC time, or when this UTC day begins."),
]


def _in_utc(time: datetime | None) -> datetime | None:
    return time.replace(tzinfo=UTC) if time else None


@keys_app.command("create")
def create_key(
    role: Annotated[
        Literal["venue", "authority", "subscriber", "admin", "metrics"],
        typer.Option(help=rights_options.ABOUT_ROLE),
    ],
    entity: rights_options.Entities = None,
    country: rights_options.Country = None,
    name: Annotated[
        str | None, typer.Option(help="Label the key with this name, to show whose key it is.")
    ] = None,
    public_key: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            help="Accept only signed submissions from this key, and check their signatures with "
            "the Ed25519 public key in this PEM file.",
        ),
    ] = None,
    pseudonyms_only: rights_options.PseudonymsOnly = False,
    expires: Expiry = None,
) -> None:
    """Create an API key, and print it.

    Only the key goes to standard output, so a script can capture it. It cannot be shown again.
    """
    from app.access import audit, keys

    pem = public_key.read_text(errors="replace") if public_key else None
    with checking_options():
        request = keys.KeyRequest(
            role=role,
            entities=entity or [],
            country=country,
            name=name,
            public_key=pem,
            pseudonyms_only=pseudonyms_only,
            expires_at=_in_utc(expires),
        )
    with existing_hub(may_be_new=True) as hub, hub.engine.begin() as connection:
        key = keys.create_key(connection, request, audit.COMMAND_LINE)
    rights_options.print_warnings(key.warnings)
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
            scope = rights_options.describe_scope(
                key.country, key.entities, pseudonyms_only=key.pseudonyms_only
            )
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
            min=0,
            max=2160,
            help="Keep the old secret working for this many hours. Give 0 to stop it at once.",
        ),
    ] = 24,
    expires: Expiry = None,
) -> None:
    """Give a key a new secret, and print it.

    The key keeps its id and its rights. Only the new secret goes to standard output. If the key has
    an expiry, you must give --expires.
    """
    from app.access import audit, keys

    with checking_options():
        seconds = round(overlap_hours * 3600)
        how = keys.KeyReplacement(overlap_seconds=seconds, expires_at=_in_utc(expires))
    with existing_hub() as hub, hub.engine.begin() as connection:
        key = keys.replace_key(connection, keys.key_id_of(key_id), how, audit.COMMAND_LINE)
    print(f"The old secret of {key.id} works until {key.old_secret_ends_at}.", file=sys.stderr)
    print(key.key)


@keys_app.command("revoke")
def revoke_key(key_id: KeyId) -> None:
    """Revoke a key, so that it stops working at once."""
    from app.access import audit, keys

    with existing_hub() as hub, hub.engine.begin() as connection:
        key = keys.revoke_key(connection, keys.key_id_of(key_id), audit.COMMAND_LINE)
    print(f"Revoked the key {key.id}.")


@keys_app.command("set-public-key")
def set_public_key(
    key_id: KeyId,
    file: Annotated[Path, file_argument("Read the Ed25519 public key from this PEM file.")],
) -> None:
    """Require a signature on a key's submissions.

    The sender signs each submission with a private key. The hub checks the signature with the
    public key that you register here.
    """
    from app.access import audit, keys

    with as_file(file) as readable:
        pem = readable.read_text(errors="replace")
    with checking_options():
        public_key = keys.PublicKey(public_key=pem)
    with existing_hub() as hub, hub.engine.begin() as connection:
        key = keys.register_public_key(
            connection, keys.key_id_of(key_id), public_key, audit.COMMAND_LINE
        )
    print(f"The key {key.id} must now sign its submissions.")


@reference_app.command("load")
def load(file: Annotated[Path, file_argument("Load this file.")]) -> None:
    """Load markets, instruments or exchange rates from a file.

    The file may be ISO's list of market identifier codes (MICs), one of ESMA's instrument files
    (FULINS or DLTINS), or the European Central Bank's exchange rates. It may also be a CSV file of
    instruments, with the columns isin, type, liquid and most_relevant_market. Any of these may be
    zipped.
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
    entity: Annotated[
        str, typer.Argument(help="Name the entity: a MIC such as XETR, or APPA:id or CTPS:id.")
    ],
    move_to: Annotated[
        str | None,
        typer.Option(
            help="Move the entity to this country, given as two letters. That country's authority "
            "can then read all of the entity's data, including past data."
        ),
    ] = None,
) -> None:
    """Show or change an entity's country.

    You can change the country only if ISO's list of markets gives no country for the entity.
    """
    from app.access import audit, countries

    if not re.fullmatch(patterns.ENTITY, entity):
        fail(f"{entity!r} is not a valid entity: give a MIC in capitals, APPA:id or CTPS:id")
    with checking_options():
        move = None if move_to is None else countries.CountryMove(entity=entity, country=move_to)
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
    head: Annotated[str | None, typer.Option(help=ABOUT_AUDIT_HEAD)] = None,
) -> None:
    """Check that no audit entry was changed or removed.

    Each entry contains the hash of the entry before it, and the command computes these hashes
    again. It exits with 1 if it finds a difference.
    """
    from app.access.audit import verify

    with existing_hub() as hub, hub.engine.connect() as connection:
        result = verify(connection, head)
    if result.problems:
        fail("the audit trail is broken.\n" + "\n".join(result.problems), REJECTED)
    print(f"The audit trail is intact: {result.entries:,} entries, head {result.head}")


@tape_app.command("verify")
def verify_tape() -> None:
    """Check that the tape's output follows from its input.

    The command computes the output again from the stored input. It exits with 1 if it finds a
    difference.
    """
    from app.tape.verification.output import verify

    with existing_hub() as hub, hub.engine.connect() as connection:
        outputs, differences = verify(connection)
    if differences:
        fail(
            "the tape's stored output does not follow from its input.\n" + "\n".join(differences),
            REJECTED,
        )
    print(f"The tape is clean: {outputs:,} outputs follow from the stored input.")


def distribute(
    shards: Annotated[
        int,
        typer.Option(
            min=1,
            max=4096,
            help="Split each table into this many pieces. Allow several for each Citus worker.",
        ),
    ] = 32,
) -> None:
    """Spread the large tables over a Citus cluster's workers."""
    from app.database.citus import distribution

    with existing_hub() as hub, hub.engine.begin() as connection:
        moved, workers = distribution.distribute(connection, shards)
    done = f"Distributed {', '.join(moved)}" if moved else "The tables were distributed already"
    print(f"{done}. Workers in the cluster: {workers}.")


def purge(
    before: Annotated[
        datetime,
        typer.Option(
            formats=["%Y-%m"], help="Delete what was received before this month, such as 2020-01."
        ),
    ],
    yes: Annotated[
        bool, typer.Option("--yes", help="Delete without asking for confirmation.")
    ] = False,
) -> None:
    """Delete submissions that are over five years old.

    The command deletes whole months of submissions, with their records. This cannot be undone.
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
