# The image for kuberay.yaml. From the project's root: docker build -f cluster/Dockerfile -t distmud:0.5.0 .
FROM python:3.11
COPY pyproject.toml README.md LICENSE /source/
COPY distmud /source/distmud
# KubeRay's health checks need Ray's default extras.
RUN pip install --no-cache-dir /source "ray[default]"
# Without this file in its home, Ray's head asks cloud metadata addresses who hosts it.
RUN echo '{}' > /root/ray_bootstrap_config.yaml
ENV HOME=/root RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=""
