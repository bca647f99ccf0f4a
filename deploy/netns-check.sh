#!/usr/bin/env bash
# Proves --advertise. A scheduler, two executors and a client each get a network namespace on one bridge.
# With the right addresses advertised, the executors must fetch from each other and give the embedded
# engine's counts. With loopback advertised the fetches must fail, which shows that the address matters.
#
# Usage: deploy/netns-check.sh BINARY
#
# Needs Linux, iproute2, util-linux and curl, and either root or unprivileged user namespaces.
set -euo pipefail

binary=$(realpath "${1:?usage: $0 BINARY}")

# All of it happens inside namespaces that have no link to the host's network, and that end,
# with every process in them, when the script does.
if [ "${2:-}" != --inside ]; then
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  unshare --map-root-user --net --mount --pid --mount-proc --kill-child "$BASH" "$0" "$binary" --inside "$work"
  exit
fi
cd "$3"
PATH=$PATH:/usr/sbin:/sbin

declare -A address=([scheduler]=192.0.2.1 [executor1]=192.0.2.2 [executor2]=192.0.2.3 [client]=192.0.2.4)
cluster=df://${address[scheduler]}:50050

fail() {
  tail -n 5 ./*.log >&2
  echo "FAILED: $1" >&2
  exit 1
}

make_network() {
  # `ip netns` keeps its names under /run.
  mount -t tmpfs none /run
  ip link add bridge0 type bridge
  ip link set bridge0 up
  for host in "${!address[@]}"; do
    ip netns add "$host"
    ip link add "$host" type veth peer name eth0 netns "$host"
    ip link set "$host" master bridge0 up
    ip -n "$host" address add "${address[$host]}/24" dev eth0
    ip -n "$host" link set eth0 up
    ip -n "$host" link set lo up
  done
}

# start_executor HOST PORT ADVERTISED. Its work folder is a private mount, so its shuffle files can
# leave only by the network.
start_executor() {
  # shellcheck disable=SC2016
  ip netns exec "$1" sh -c 'mount -t tmpfs none work && exec "$@"' sh \
    "$binary" executor --scheduler "$cluster" --bind "0.0.0.0:$2" --advertise "$3" \
    --threads 1 --work-dir work >"$1.log" 2>&1 &
  servers+=($!)
  for _ in {1..300}; do
    executors=$(ip netns exec client curl --silent --noproxy '*' "http://${address[scheduler]}:50050/api/executors") || true
    [[ $executors == *"\"host\":\"$3\",\"port\":$2"* ]] && return
    sleep 0.2
  done
  fail "$1 did not register as $3:$2"
}

# start_cluster ADVERTISED1 ADVERTISED2
start_cluster() {
  ip netns exec scheduler "$binary" scheduler --bind 0.0.0.0:50050 >scheduler.log 2>&1 &
  servers=($!)
  start_executor executor1 50051 "$1"
  start_executor executor2 50053 "$2"
}

stop_cluster() {
  kill -KILL "${servers[@]}"
  wait "${servers[@]}" || true
} 2>/dev/null

counts() {
  "$binary" sql --run "$1" --format csv 'SELECT * FROM counts ORDER BY cell, bin_start'
}

start_job() {
  ip netns exec client timeout 300 "$binary" count --input pings --output run --overwrite --cluster "$cluster" \
    >client.log 2>&1 &
  job=$!
}

# How many TCP connections the executors' namespaces have accepted.
accepted() {
  for host in executor1 executor2; do
    ip netns exec "$host" cat /proc/net/snmp
  done | awk '/^Tcp: [0-9]/ { total += $7 } END { print total }'
}

a_fetch_failed() {
  grep --quiet FetchPartitionError scheduler.log
}

mkdir work
make_network
"$binary" simulate --agents 300 --days 8 --interval 2m --output pings >simulate.log 2>&1 || fail "simulate failed"
"$binary" count --input pings --output embedded >embedded.log 2>&1 || fail "the embedded job failed"
counts embedded >embedded.csv

# One executor may happen to get every task, so each job is repeated until the two have had to talk.
start_cluster "${address[executor1]}" "${address[executor2]}"
before=$(accepted)
for _ in {1..10}; do
  start_job
  wait "$job" || fail "the job failed with the right addresses advertised"
  counts run | cmp --silent - embedded.csv || fail "the cluster's counts differ from the embedded engine's"
  (($(accepted) == before)) || break
done
(($(accepted) > before)) || fail "no executor connected to the other"
! a_fetch_failed || fail "a fetch failed with the right addresses advertised"
echo "ok: executors fetched across namespaces, and all $(($(wc -l <embedded.csv) - 1)) counts equal the embedded engine's"

for host in scheduler executor1 executor2; do
  grep --quiet "no authentication" "$host.log" || fail "$host gave no warning when bound beyond loopback"
done
echo "ok: each server warned that it is bound beyond loopback"
stop_cluster

start_cluster 127.0.0.1 127.0.0.1
for _ in {1..10}; do
  start_job
  while kill -0 "$job" 2>/dev/null && ! a_fetch_failed; do sleep 0.2; done
  ! a_fetch_failed || break
done
a_fetch_failed || fail "no fetch failed with loopback advertised"
echo "ok: with loopback advertised, fetches fail"
