"""Start a Ray head and workers on this machine, on loopback only. Ctrl-C or SIGTERM stops just those."""

import argparse
import os
import signal
import sys
from contextlib import suppress

from distmud.actors.runtime import OBJECT_STORE_BYTES, private_setting, scratch_home


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="nodes beside the head")
    parser.add_argument("--cpus", type=int, default=1, help="CPUs that each node offers")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with private_setting() as scratch, scratch_home(scratch), suppress(KeyboardInterrupt):
        from ray.cluster_utils import Cluster

        from distmud.actors.cluster import announcing

        token = scratch / "token"
        token.write_text(os.environ["RAY_AUTH_TOKEN"])
        cluster = Cluster(shutdown_at_exit=False)
        node = {"num_cpus": args.cpus, "object_store_memory": OBJECT_STORE_BYTES, "include_dashboard": False}
        try:
            cluster.add_node(temp_dir=str(scratch), **node)
            for _ in range(args.workers):
                cluster.add_node(**node)
            with announcing(cluster.address, token):
                print(f"RAY_AUTH_TOKEN_PATH={token} distmud run --address {cluster.address}", flush=True)
                signal.pause()
        finally:
            cluster.shutdown()


if __name__ == "__main__":
    main()
