"""Add the table that holds copies of order events, arranged by instrument.

It starts empty. Workers fill it in the background, also for the events that are already stored.
"""

from alembic import op

revision = "0016"
down_revision = "0015"

_TABLES = """
    ALTER TABLE order_blocks ADD stretch bigint;
    CREATE INDEX order_blocks_by_stretch ON order_blocks (entity, stretch);
    CREATE INDEX order_blocks_unarranged
        ON order_blocks (entity, last_position, last_place, last_ordinal)
        WHERE stretch IS NULL AND position IS NOT NULL;
    CREATE TABLE instrument_blocks (
        entity text COLLATE "C" NOT NULL, stretch bigint NOT NULL, number integer NOT NULL,
        events integer NOT NULL, earliest_ns bigint NOT NULL, latest_ns bigint NOT NULL,
        position bigint NOT NULL, place integer NOT NULL, last_position bigint NOT NULL,
        last_place integer NOT NULL, last_ordinal bigint NOT NULL,
        isins text[] NOT NULL, main bytea NOT NULL, rest bytea NOT NULL,
        CONSTRAINT instrument_blocks_pkey PRIMARY KEY (entity, stretch, number)
    );
    ALTER TABLE instrument_blocks ALTER isins SET STORAGE MAIN,
        ALTER main SET STORAGE EXTERNAL, ALTER rest SET STORAGE EXTERNAL;
    CREATE INDEX instrument_blocks_in_order
        ON instrument_blocks (entity, last_position, last_place, last_ordinal);
    CREATE INDEX instrument_blocks_by_time ON instrument_blocks (entity, latest_ns, earliest_ns)
"""
# Whoever can use the blocks can use their copies.
_GRANTS = """
    DO $$ DECLARE given record; BEGIN
        FOR given IN SELECT (aclexplode(relacl)).* FROM pg_class
                     WHERE oid = 'order_blocks'::regclass LOOP
            EXECUTE format('GRANT %s ON instrument_blocks TO %s', given.privilege_type,
                CASE given.grantee WHEN 0 THEN 'PUBLIC' ELSE given.grantee::regrole::text END);
        END LOOP;
    END $$
"""
# One query reads both tables, so on a Citus cluster they must be on the same workers.
_DISTRIBUTE = """
    DO $$ BEGIN
        IF EXISTS (SELECT FROM pg_extension WHERE extname = 'citus') THEN
            PERFORM create_distributed_table(
                'instrument_blocks', 'entity', colocate_with => 'order_blocks')
            FROM pg_dist_partition
            WHERE logicalrelid = 'order_blocks'::regclass AND partkey IS NOT NULL;
        END IF;
    END $$
"""


def upgrade() -> None:
    # Citus can pass a statement on to its workers only if it was sent alone.
    for statement in (*_TABLES.split(";"), _GRANTS, _DISTRIBUTE):
        op.execute(statement)
