x-mifir: &mifir
  build: .
  environment:
    MIFIR_DATABASE_URL: postgresql://mifir@postgres/mifir
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1,::1}

x-citus: &citus
  image: citusdata/citus:13.2.0
  profiles: [citus]
  command: >-
    postgres -c max_wal_size=4GB -c log_min_error_statement=panic -c log_error_verbosity=terse
    -c wal_level=logical -c jit=off -c max_connections=300 -c citus.recover_2pc_interval=2s
    -c citus.enable_statistics_collection=off -c citus.node_conninfo=sslmode=prefer
  environment: &citus-environment
    POSTGRES_USER: mifir
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    # With which the servers log in to each other.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
  shm_size: 512mb
  healthcheck:
    test: [CMD, pg_isready, -h, 127.0.0.1, -U, mifir]
    interval: 2s
    retries: 30
  stop_grace_period: 5m
  restart: unless-stopped

x-mifir-on-citus: &mifir-on-citus
  build: .
  profiles: [citus]
  environment:
    MIFIR_DATABASE_URL: postgresql://mifir@coordinator/mifir
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1,::1}

services:
  postgres:
    image: postgres:17
    command: [postgres, -c, max_wal_size=4GB, -c, log_min_error_statement=panic, -c, log_error_verbosity=terse]
    environment:
      POSTGRES_USER: mifir
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    shm_size: 512mb
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, mifir]
      interval: 2s
      retries: 30
    # Its last checkpoint can write gigabytes. If that is cut short, the next start must recover.
    stop_grace_period: 5m
    restart: unless-stopped

  migrate:
    <<: *mifir
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy

  hub:
    <<: *mifir
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      migrate:
        condition: service_completed_successfully
    stop_grace_period: 70s
    restart: unless-stopped

  coordinator:
    <<: *citus
    volumes:
      - coordinator:/var/lib/postgresql/data

  worker-1:
    <<: *citus
    volumes:
      - worker-1:/var/lib/postgresql/data

  worker-2:
    <<: *citus
    volumes:
      - worker-2:/var/lib/postgresql/data

  citus-join:
    image: citusdata/citus:13.2.0
    profiles: [citus]
    environment: *citus-environment
    command: >-
      psql -h coordinator -U mifir -v ON_ERROR_STOP=1
      -c "SELECT citus_set_coordinator_host('coordinator', 5432)"
      -c "SELECT citus_add_node('worker-1', 5432)"
      -c "SELECT citus_add_node('worker-2', 5432)"
    depends_on:
      coordinator:
        condition: service_healthy
      worker-1:
        condition: service_healthy
      worker-2:
        condition: service_healthy

  citus-migrate:
    <<: *mifir-on-citus
    command: [migrate]
    depends_on:
      citus-join:
        condition: service_completed_successfully

  citus-distribute:
    <<: *mifir-on-citus
    command: [distribute]
    depends_on:
      citus-migrate:
        condition: service_completed_successfully

  citus-hub:
    <<: *mifir-on-citus
    ports:
      - 127.0.0.1:8001:8000
    depends_on:
      citus-distribute:
        condition: service_completed_successfully
    stop_grace_period: 70s
    restart: unless-stopped

volumes:
  postgres:
  coordinator:
  worker-1:
  worker-2:
