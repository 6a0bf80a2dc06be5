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
    jobs_help = "take `ray job submit` here, or with 0 on any free port; needs ray[default]"
    parser.add_argument("--jobs", type=int, metavar="PORT", help=jobs_help)
    args = parser.parse_args()
    takes_jobs = args.jobs is not None
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with private_setting() as scratch, scratch_home(scratch), suppress(KeyboardInterrupt):
        from ray._private.utils import write_ray_address
        from ray.cluster_utils import Cluster

        from distmud.actors.cluster import announcing

        token = scratch / "token"
        token.write_text(os.environ["RAY_AUTH_TOKEN"])
        cluster = Cluster(shutdown_at_exit=False)
        node = {"num_cpus": args.cpus, "object_store_memory": OBJECT_STORE_BYTES, "include_dashboard": False}
        # The agent that starts jobs has a fixed port by default, which any other Ray on the machine may hold.
        head = node | {"temp_dir": str(scratch), "dashboard_agent_listen_port": 0}
        if takes_jobs:
            head |= {"include_dashboard": True, "dashboard_host": "127.0.0.1", "dashboard_port": args.jobs}
        try:
            cluster.add_node(**head)
            # As `ray start` does. Without this file, a job is sent to any Ray that runs on the machine.
            write_ray_address(cluster.address, str(scratch))
            for _ in range(args.workers):
                cluster.add_node(**node)
            with announcing(cluster.address, token):
                print(f"RAY_AUTH_TOKEN_PATH={token} distmud run --address {cluster.address}", flush=True)
                if takes_jobs:
                    environment = f"RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH={token}"
                    print(f"{environment} ray job submit --address http://{cluster.webui_url}", flush=True)
                signal.pause()
        finally:
            cluster.shutdown()


if __name__ == "__main__":
    main()
