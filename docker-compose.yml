# Two replicas of evercrew, with Temporal and their store on Postgres. See docs/operations/docker.md.
name: evercrew

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    # Temporal's four services each keep a pool, and each replica takes up to 11 connections.
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_DB: evercrew
      POSTGRES_USER: evercrew
      POSTGRES_PASSWORD: &postgres-password ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env, as docs/operations/docker.md shows}
    volumes:
      - postgres-data:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the temporary server that sets up a new volume answers on the Unix socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, evercrew]
      interval: 5s
      start_period: 60s

  temporal-schema:
    image: &admin-tools temporalio/admin-tools:1.31.2
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      SQL_PLUGIN: postgres12
      SQL_HOST: postgres
      SQL_PORT: "5432"
      SQL_USER: evercrew
      SQL_PASSWORD: *postgres-password
    volumes:
      - ./docker/prepare-schema.sh:/prepare-schema.sh:ro
    entrypoint: [sh, /prepare-schema.sh]

  temporal:
    image: temporalio/server:1.31.2
    restart: unless-stopped
    depends_on:
      temporal-schema:
        condition: service_completed_successfully
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: evercrew
      POSTGRES_PWD: *postgres-password
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /dynamic-config.yaml
    volumes:
      - ./docker/dynamic-config.yaml:/dynamic-config.yaml:ro
    ports:
      - 127.0.0.1:${TEMPORAL_HOST_PORT:-7233}:7233
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
      interval: 5s
      start_period: 60s

  temporal-namespace:
    image: *admin-tools
    depends_on:
      temporal:
        condition: service_healthy
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_NAMESPACE: default
    volumes:
      - ./docker/prepare-namespace.sh:/prepare-namespace.sh:ro
    entrypoint: [sh, /prepare-namespace.sh]

  temporal-ui:
    image: temporalio/ui:2.49.1
    restart: unless-stopped
    depends_on:
      temporal:
        condition: service_healthy
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_CORS_ORIGINS: &ui-url http://127.0.0.1:${TEMPORAL_UI_HOST_PORT:-8233}
      # It is served over plain HTTP, where some browsers drop a secure cookie.
      TEMPORAL_CSRF_COOKIE_INSECURE: "true"
      TEMPORAL_DISABLE_NEWS_FETCH: "true"
    ports:
      - 127.0.0.1:${TEMPORAL_UI_HOST_PORT:-8233}:8080
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "8080"]
      interval: 5s
      start_period: 30s

  # The health check is the image's own. A replica keeps nothing on disk, and so has no volume.
  evercrew-1: &replica
    build: .
    restart: unless-stopped
    init: true
    depends_on:
      temporal-namespace:
        condition: service_completed_successfully
    environment:
      EVERCREW_TOKEN: ${EVERCREW_TOKEN:?Set EVERCREW_TOKEN in .env, as docs/operations/docker.md shows}
      EVERCREW_DATABASE_URL: postgres://evercrew@postgres:5432/evercrew
      PGPASSWORD: *postgres-password
      EVERCREW_MODEL: ${EVERCREW_MODEL:-}
      OPENAI_API_KEY: ${OPENAI_API_KEY:-}
      ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:-}
      OPENAI_BASE_URL: ${OPENAI_BASE_URL:-}
      EVERCREW_JWKS_URL: ${EVERCREW_JWKS_URL:-}
      EVERCREW_JWT_SECRET: ${EVERCREW_JWT_SECRET:-}
      EVERCREW_JWT_ISSUER: ${EVERCREW_JWT_ISSUER:-}
      EVERCREW_JWT_AUDIENCE: ${EVERCREW_JWT_AUDIENCE:-}
      EVERCREW_CORS_ORIGINS: ${EVERCREW_CORS_ORIGINS:-}
      EVERCREW_WEBHOOK_URL: ${EVERCREW_WEBHOOK_URL:-}
      EVERCREW_WEBHOOK_SECRET: ${EVERCREW_WEBHOOK_SECRET:-}
      EVERCREW_WEBHOOK_EVENTS: ${EVERCREW_WEBHOOK_EVENTS:-}
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_NAMESPACE: default
      EVERCREW_TEMPORAL_UI: *ui-url
    extra_hosts:
      - host.docker.internal:host-gateway
    ports:
      - 127.0.0.1:${EVERCREW_HOST_PORT:-7700}:7700

  evercrew-2:
    <<: *replica
    ports:
      - 127.0.0.1:${EVERCREW_SECOND_HOST_PORT:-7701}:7700

volumes:
  postgres-data:
