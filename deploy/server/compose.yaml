# The aggregator, Mosquitto and PostgreSQL. docs/deploy.md says what goes in .env.
name: fairplug

x-fairplug: &fairplug
  build: {context: ../.., dockerfile: deploy/server/Dockerfile}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  set-up:
    <<: *fairplug
    entrypoint: [set-up.sh]
    command:
      - /etc/mosquitto/certs
      - /var/lib/mosquitto
      - --mosquitto=mosquitto
      - --host=${FAIRPLUG_HOST:?the name that chargers reach}
      - --currency=${FAIRPLUG_CURRENCY:?such as EUR}
      - --timezone=${FAIRPLUG_TIMEZONE:?such as Europe/Berlin}
      - --listen=0.0.0.0:8081
    environment:
      FAIRPLUG_POSTGRES: postgresql://fairplug:${POSTGRES_PASSWORD:?letters and digits}@postgres/fairplug
    volumes:
      - settings:/var/lib/fairplug-aggregator
      - certificates:/etc/mosquitto/certs
      - logins:/var/lib/mosquitto

  aggregator:
    <<: *fairplug
    restart: unless-stopped
    depends_on:
      mosquitto: {condition: service_started}
      postgres: {condition: service_healthy}
    # The operator's page has no TLS of its own, so only this machine reaches it.
    ports: ["127.0.0.1:8081:8081"]
    volumes:
      - settings:/var/lib/fairplug-aggregator
      - kernels:/var/cache/fairplug-aggregator
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8081/healthz')"]
      start_period: 5m

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    depends_on:
      set-up: {condition: service_completed_successfully}
    user: "1883:1883"
    cap_drop: [ALL]
    ports: ["8883:8883"]
    ulimits: {nofile: 65536}
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - certificates:/etc/mosquitto/certs:ro
      - logins:/var/lib/mosquitto

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: fairplug
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?letters and digits}
    volumes:
      - ledger:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed while the image makes its first database.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=fairplug]
      interval: 5s
      start_period: 1m

volumes:
  settings:
  kernels:
  certificates:
  logins:
  ledger:
