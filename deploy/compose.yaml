# A scheduler and two executors on one host, which share the folder THRONG_DATA as /data.
#
#   export THRONG_DATA=$PWD/data THRONG_USER=$(id -u):$(id -g)
#   docker compose --file deploy/compose.yaml up --build --detach
#   docker compose --file deploy/compose.yaml run --rm client
#
# No port is published, because Ballista authenticates nobody.
name: throng

x-throng: &throng
  image: throng:0.1.0
  user: ${THRONG_USER:-10001:10001}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

x-with-data: &with-data
  depends_on:
    scheduler:
      condition: service_healthy
  # For s3:// paths. Each is passed on only if it is set.
  environment:
    - AWS_ACCESS_KEY_ID
    - AWS_SECRET_ACCESS_KEY
    - AWS_SESSION_TOKEN
    - AWS_REGION
    - AWS_ENDPOINT_URL

services:
  scheduler:
    <<: *throng
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [scheduler, --bind, "0.0.0.0:50050"]
    restart: unless-stopped
    mem_limit: 1g
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:50050/healthz"]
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

  client:
    <<: [*throng, *with-data]
    profiles: [client]
    command: [run, --cluster, "df://scheduler:50050", --input, /data/pings, --output, /data/run]
    mem_limit: 1g
    volumes:
      - ${THRONG_DATA:?set THRONG_DATA to the folder for input and output}:/data
