# For Ray's cluster launcher, on hosts that you reach by SSH. Not run by this project: see docs/clusters.md.
# Replace the addresses, the user and the key, build the wheel (python -m build --wheel), then from the project's root:
#   ray up cluster/launcher.yaml
#   ray exec cluster/launcher.yaml '~/distmud-venv/bin/distmud run --address auto'
cluster_name: distmud
provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]
auth:
  ssh_user: ubuntu
  # Ray copies this key to the head, which needs it to reach the workers. Make one for this cluster alone.
  ssh_private_key: ~/.ssh/distmud_cluster
min_workers: 2
max_workers: 2
file_mounts:
  ~/distmud-dist: ./dist
  # Make it with: ray get-auth-token --generate
  ~/.ray/auth_token: ~/.ray/auth_token
setup_commands:
  - python3.11 -m venv ~/distmud-venv
  - ~/distmud-venv/bin/pip install ~/distmud-dist/distmud-*.whl "ray[default]"
  # pip would keep an installed wheel of the same version.
  - ~/distmud-venv/bin/pip install --force-reinstall --no-deps ~/distmud-dist/distmud-*.whl
  - grep -q distmud-venv ~/.bashrc || echo 'export PATH=~/distmud-venv/bin:$PATH' >> ~/.bashrc
# A second `ray up` finds Ray running, so it is stopped first: give the cluster hosts of its own.
# With statistics off, the head still posts one report, unless it has no address for it.
head_start_ray_commands:
  - ~/distmud-venv/bin/ray stop
  - RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL= ~/distmud-venv/bin/ray start --head --port=6379 --include-dashboard=false --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/distmud-venv/bin/ray stop
  - RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL= ~/distmud-venv/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
