# An image for Kubernetes, Dask Gateway and EC2. Build it from the copy of scanlab that you run:
#   docker build -t registry.example.org/scanlab .
# Dask needs the same minor version of Python at both ends, so give yours as --build-arg PYTHON=3.12.
ARG PYTHON=3.12
FROM python:${PYTHON}-slim

COPY pyproject.toml README.md LICENSE /src/
COPY scanlab /src/scanlab
COPY studies /src/studies
COPY cluster_configs /src/cluster_configs
RUN pip install --no-cache-dir "/src[s3,gcs,gateway]" bokeh cryptography

# Nothing runs as root, and a pod may be given any user id, so kernels are cached where all can write.
ENV NUMBA_CACHE_DIR=/tmp/numba
USER 1000
WORKDIR /tmp
