"""Add the tables of scans, their alerts and the reviews of those.

On a Citus cluster they stay on the coordinator.
"""

from alembic import op

revision = "0018"
down_revision = "0017"

_TABLES = """
    CREATE TABLE scans (
        id uuid NOT NULL, key_id text COLLATE "C" NOT NULL, owner text COLLATE "C" NOT NULL,
        needed_entities text[] NOT NULL, needed_requests text[] NOT NULL,
        first_day date NOT NULL, last_day date NOT NULL, isins text[],
        positions jsonb NOT NULL, rights jsonb NOT NULL, thresholds jsonb NOT NULL,
        status text COLLATE "C" NOT NULL, started_at timestamptz NOT NULL,
        finished_at timestamptz, error text, taken_at timestamptz,
        attempts integer NOT NULL DEFAULT 0, days_done integer NOT NULL DEFAULT 0,
        instruments_done integer NOT NULL DEFAULT 0,
        examined jsonb NOT NULL, not_examined jsonb NOT NULL,
        alerts_raised integer NOT NULL DEFAULT 0,
        CONSTRAINT scans_pkey PRIMARY KEY (id),
        CONSTRAINT scans_key_id_fkey FOREIGN KEY (key_id) REFERENCES keys (id),
        CONSTRAINT scans_known_status CHECK (status IN ('running', 'done', 'failed'))
    );
    CREATE INDEX scans_by_owner ON scans (owner);
    CREATE INDEX scans_running ON scans (started_at) WHERE status = 'running';
    CREATE TABLE alert_versions (
        scan uuid NOT NULL, id uuid NOT NULL, indicator text COLLATE "C" NOT NULL,
        isin text COLLATE "C" NOT NULL, day date NOT NULL, participant text COLLATE "C" NOT NULL,
        counterparties text[] NOT NULL, score integer NOT NULL, times int8multirange NOT NULL,
        details jsonb NOT NULL, episodes jsonb NOT NULL,
        CONSTRAINT alert_versions_pkey PRIMARY KEY (scan, id),
        CONSTRAINT alert_versions_scan_fkey FOREIGN KEY (scan) REFERENCES scans (id)
    );
    CREATE INDEX alert_versions_by_id ON alert_versions (id);
    CREATE TABLE alert_sources (
        scan uuid NOT NULL, alert uuid NOT NULL, entity text COLLATE "C" NOT NULL,
        position bigint NOT NULL, place integer NOT NULL, report_id text COLLATE "C" NOT NULL,
        CONSTRAINT alert_sources_pkey PRIMARY KEY (scan, alert, entity, position, place),
        CONSTRAINT alert_sources_scan_fkey FOREIGN KEY (scan, alert)
            REFERENCES alert_versions (scan, id) ON DELETE CASCADE
    );
    CREATE TABLE alert_reviews (
        alert uuid NOT NULL, at timestamptz NOT NULL, key_id text COLLATE "C" NOT NULL,
        scan uuid NOT NULL, times int8multirange NOT NULL,
        decision text COLLATE "C" NOT NULL, reason text NOT NULL,
        needed_entities text[] NOT NULL, needed_requests text[] NOT NULL,
        CONSTRAINT alert_reviews_pkey PRIMARY KEY (alert, at, key_id),
        CONSTRAINT alert_reviews_key_id_fkey FOREIGN KEY (key_id) REFERENCES keys (id),
        CONSTRAINT alert_reviews_scan_fkey FOREIGN KEY (scan, alert)
            REFERENCES alert_versions (scan, id) ON DELETE CASCADE,
        CONSTRAINT alert_reviews_known_decision CHECK (decision IN ('dismissed', 'escalated'))
    )
"""


def upgrade() -> None:
    for statement in _TABLES.split(";"):
        op.execute(statement)
