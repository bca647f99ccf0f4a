# A scheduler and two executors on one host, which share the folder THRONG_DATA as /data.
#
#   export THRONG_DATA=$PWD/data THRONG_USER=$(id -u):$(id -g)
#   docker compose --file deploy/compose.yaml up --build --detach
#   docker compose --file deploy/compose.yaml run --rm client
#
# Every link uses mutual TLS. `authority` makes its key once, in a volume that no server has, and `certs` renews the
# certificate each time.
name: throng

x-throng: &throng
  image: throng:0.2.0
  user: ${THRONG_USER:-10001:10001}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

x-with-data: &with-data
  depends_on:
    scheduler:
      condition: service_healthy
  environment:
    - THRONG_TLS=/tls/cluster
    # For s3:// paths. Each is passed on only if it is set.
    - AWS_ACCESS_KEY_ID
    - AWS_SECRET_ACCESS_KEY
    - AWS_SESSION_TOKEN
    - AWS_REGION
    - AWS_ENDPOINT_URL

services:
  authority:
    <<: *throng
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [certs, --output, /authority/own, --overwrite]
    network_mode: none
    volumes: ["authority:/authority"]

  certs:
    <<: *throng
    depends_on:
      authority:
        condition: service_completed_successfully
    command: [certs, --authority, /authority/own, --output, /tls/cluster, --host, scheduler, --overwrite]
    network_mode: none
    volumes: ["authority:/authority:ro", "tls:/tls"]

  scheduler:
    <<: *throng
    depends_on:
      certs:
        condition: service_completed_successfully
    command: [scheduler, --bind, "0.0.0.0:50050"]
    environment: [THRONG_TLS=/tls/cluster]
    restart: unless-stopped
    mem_limit: 1g
    volumes: ["tls:/tls:ro"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, --cacert, /tls/cluster/ca.crt, --cert, /tls/cluster/tls.crt,
        --key, /tls/cluster/tls.key, --connect-to, "::127.0.0.1:50050", "https://scheduler/healthz"]
      interval: 5s
      timeout: 3s

  # Each replica advertises its container's host name, which the others can resolve.
  executor:
    <<: [*throng, *with-data]
    command: [executor, --scheduler, "df://scheduler:50050", --bind, "0.0.0.0:50051", --work-dir, /work]
    restart: unless-stopped
    scale: 2
    cpus: 2
    mem_limit: 4g
    volumes:
      - ${THRONG_DATA:?set THRONG_DATA to the folder for input and output}:/data
      - /work
      - tls:/tls:ro

  client:
    <<: [*throng, *with-data]
    profiles: [client]
    command: [run, --cluster, "df://scheduler:50050", --input, /data/pings, --output, /data/run]
    mem_limit: 1g
    volumes:
      - ${THRONG_DATA:?set THRONG_DATA to the folder for input and output}:/data
      - tls:/tls:ro

volumes:
  authority:
  tls:
    # Not throng_tls, which may hold an authority's key.
    name: throng_certificates
