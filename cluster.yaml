# Ray's cluster launcher, for machines that you reach by SSH; see docs/cluster.md.
# Set head_ip, worker_ips and ssh_user, then run `python -m build --wheel` and `ray up cluster.yaml` in this folder.
cluster_name: commonwatt

provider:
  type: local
  # Placeholders, from a range that is reserved for documentation. Use addresses on a private network.
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu

# `ray up` copies your token (~/.ray/auth_token, made if there is none) to the head, and the head to each worker.
auth_mode: token

file_mounts:
  ~/commonwatt-dist: ./dist

setup_commands:
  - test -d ~/commonwatt-env || python3 -m venv ~/commonwatt-env
  # The launcher and Ray's autoscaler need the `default` extra. The wheel holds Ray to the version tested.
  - ~/commonwatt-env/bin/pip install ~/commonwatt-dist/commonwatt-*.whl "ray[default]"
  # A rebuilt wheel may keep its version number.
  - ~/commonwatt-env/bin/pip install --force-reinstall --no-deps ~/commonwatt-dist/commonwatt-*.whl
  - grep -q commonwatt-env ~/.bashrc || echo 'export PATH="$HOME/commonwatt-env/bin:$PATH"' >> ~/.bashrc

head_start_ray_commands:
  - ~/commonwatt-env/bin/ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 ~/commonwatt-env/bin/ray start --head --port=6379
    --disable-usage-stats --include-dashboard=false --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/commonwatt-env/bin/ray stop
  - RAY_USAGE_STATS_ENABLED=0 ~/commonwatt-env/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
