#!/usr/bin/env bash
# Runs a scheduler and executors on loopback until Ctrl-C.
#
# Usage: [EXECUTORS=2] [PORT=50050] deploy/local-cluster.sh BINARY
#
# The scheduler takes PORT, and each executor the next two. They share out the cores and half the memory.
set -euo pipefail

binary=${1:?usage: [EXECUTORS=2] [PORT=50050] $0 BINARY}
executors=${EXECUTORS:-2}
port=${PORT:-50050}
if ! [[ $executors =~ ^[1-9][0-9]*$ && $port =~ ^[1-9][0-9]*$ ]]; then
  echo "error: EXECUTORS and PORT must be positive numbers" >&2
  exit 2
fi

cores=$(getconf _NPROCESSORS_ONLN)
threads=$((cores > executors ? cores / executors : 1))
memory=$(($(getconf _PHYS_PAGES) * $(getconf PAGE_SIZE) / 2 / executors))
work=$(mktemp -d "${TMPDIR:-/tmp}/throng-cluster.XXXXXX")
pids=()

# Last started, first stopped: an executor signs off with its scheduler.
stop() {
  trap '' INT TERM
  for ((i = ${#pids[@]} - 1; i >= 0; i--)); do
    kill "${pids[i]}" 2>/dev/null || true
    wait "${pids[i]}" 2>/dev/null || true
  done
  rm -rf "$work"
}
trap stop EXIT
trap 'exit 130' INT TERM

start() {
  "$binary" "$@" &
  pids+=($!)
}

registered() {
  curl --silent --noproxy '*' --max-time 5 "http://127.0.0.1:$port/api/executors" | grep -o '"host"' | wc -l
}

# Job control keeps the terminal's Ctrl-C from the servers, so that they stop in order.
set -m
start scheduler --bind "127.0.0.1:$port"
for ((n = 0; n < executors; n++)); do
  start executor --scheduler "df://127.0.0.1:$port" --bind "127.0.0.1:$((port + 1 + 2 * n))" \
    --threads "$threads" --memory-limit "$memory" --work-dir "$work"
done
set +m

while sleep 0.2; do
  for pid in "${pids[@]}"; do
    kill -0 "$pid" 2>/dev/null || { echo "error: the cluster did not start" >&2 && exit 1; }
  done
  (($(registered) < executors)) || break
done

echo "Ready. Add --cluster df://127.0.0.1:$port to a job. Ctrl-C stops the cluster."
wait "${pids[0]}"
