"""Remember under which requests each position was exported, so that `since` can check them.

Earlier exports are taken from the audit trail: for each key, the last one at each position.
"""

from alembic import op

revision = "0012"
down_revision = "0011"

# The entries are read as text, because Postgres refuses some escapes that JSON allows.
_CHANGES = r"""
    CREATE TABLE exported_positions (
        entity text COLLATE "C" NOT NULL,
        position bigint NOT NULL,
        key_id text COLLATE "C" NOT NULL,
        requests_digest text COLLATE "C" NOT NULL,
        is_from_older_version boolean NOT NULL,
        was_refused boolean NOT NULL,
        PRIMARY KEY (entity, position, key_id, requests_digest, is_from_older_version));

    WITH download AS (
        SELECT number,
            substring(entry FROM '"subject":"([^"]*)"') AS entity,
            substring(entry FROM '"position":"?(\d+)')::bigint AS position,
            substring(entry FROM '"actor":"([^"]*)"') AS key_id,
            substring(entry FROM '"requests":"([^"]*)"') AS requests,
            entry LIKE '%"pseudonymised":"true"%' AS is_pseudonymised
        FROM audit_entries
        WHERE entry LIKE '%"action":"download"%' AND entry LIKE '%"type":"auth.113.%')
    INSERT INTO exported_positions
    SELECT DISTINCT ON (entity, position, key_id) entity, position, key_id,
        encode(sha256(convert_to(array_to_string(ARRAY(
            SELECT id FROM unnest(string_to_array(requests, ',')) AS id ORDER BY id COLLATE "C"
        ), ','), 'UTF8')), 'hex'),
        true, false
    FROM download JOIN keys ON keys.id = download.key_id
    WHERE (role = 'authority' OR is_pseudonymised) AND entity IS NOT NULL AND position IS NOT NULL
    ORDER BY entity, position, key_id, number DESC;

    CREATE TABLE requests_with_plain_cursors (request uuid PRIMARY KEY);
    INSERT INTO requests_with_plain_cursors SELECT id FROM data_requests WHERE state = 'passed_on'
"""


def upgrade() -> None:
    op.get_bind().connection.driver_connection.cursor().execute(_CHANGES)
