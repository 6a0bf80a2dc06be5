#!/usr/bin/env bash
# Three Ray nodes in separate network namespaces, against the same runs on one: a site, and the whole shell.
# Run it as root with distmud and ray on the PATH. It works in a network of its own, with no way out.
set -euo pipefail
[ "${1:-}" = inside ] || exec unshare --net --mount --pid --fork --mount-proc --kill-child bash "$0" inside

# Everything started here ends with this shell, which is the first process of its PID namespace.
scratch=$(mktemp -d /tmp/ns.XXXX)
trap 'rm -rf "$scratch"' EXIT
mount -t tmpfs tmpfs /run
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
export HOME=$scratch RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL='' RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN

ip link set lo up
ip link add switch type bridge
ip link set switch up
for node in 1 2 3; do
  ip netns add node$node
  ip link add port$node type veth peer name eth0 netns node$node
  ip link set port$node master switch up
  ip -n node$node addr add 10.77.0.$node/24 dev eth0
  ip -n node$node link set eth0 up
  ip -n node$node link set lo up
  ip -n node$node route add default dev eth0
  role=(--address 10.77.0.1:6379)
  [ $node = 1 ] && role=(--head --port 6379 --include-dashboard=false --temp-dir "$scratch/ray")
  ip netns exec node$node ray start "${role[@]}" --node-ip-address 10.77.0.$node --num-cpus 1 \
    --memory 4000000000 --object-store-memory 200000000 >"$scratch/node$node.log" 2>&1 || { cat "$scratch/node$node.log"; exit 1; }
done

settings=(--set isl.loss=0.05 --set 'faults.kill=[3]' --set run.detectors=hybrid,central-ep --json)
ip netns exec node1 distmud run --address 10.77.0.1:6379 "${settings[@]}" >"$scratch/three.json"
distmud run "${settings[@]}" >"$scratch/one.json"
network=(--set preset=nb-iot-shell --set run.detectors=hybrid --json)
distmud run --engine local "${network[@]}" >"$scratch/network-one.json" &
local_run=$!
ip netns exec node1 distmud run --address 10.77.0.1:6379 "${network[@]}" >"$scratch/network-three.json"
wait $local_run
python - "$scratch" <<'PYTHON'
import sys
from distmud import Result

for prefix in ("", "network-"):
    three, one = (Result.load(f"{sys.argv[1]}/{prefix}{name}.json") for name in ("three", "one"))
    actors = three.detectors["hybrid"].actors
    places = {(actor.node, actor.pid) for actor in actors}
    print(f"{len(actors)} satellites in {len(places)} actors on {len(dict(places))} nodes")
    for name, detector in three.detectors.items():
        assert detector.decisions_sha256 == one.detectors[name].decisions_sha256
        messages, seconds = detector.messages["sent"], detector.wall_seconds
        print(f"{name}: the same decisions as on one node, with {messages} messages in {seconds:.0f} s")
PYTHON
