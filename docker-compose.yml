x-mifir: &mifir
  build: .
  environment:
    MIFIR_DATABASE_URL: postgresql://mifir@postgres/mifir
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}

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

volumes:
  postgres:
