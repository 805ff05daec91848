# docker build -f docker/Dockerfile -t qjax .
# docker build -f docker/Dockerfile -t qjax:cuda --build-arg DEVICE=cuda .
FROM python:3.11-slim-bookworm

# JAX's CUDA wheels carry their own libraries, so both images share this base and the host gives the driver.
ARG DEVICE=cpu

# The caches are under /tmp so that any --user can write them.
ENV PATH=/opt/qjax/venv/bin:$PATH \
    XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/matplotlib

COPY docker/requirements-${DEVICE}.txt /opt/qjax/requirements.txt
RUN python -m venv /opt/qjax/venv \
    && pip install --no-cache-dir --no-deps --only-binary :all: --requirement /opt/qjax/requirements.txt

COPY pyproject.toml README.md LICENSE /opt/qjax/source/
COPY qjax /opt/qjax/source/qjax
WORKDIR /opt/qjax/source
RUN pip install --no-cache-dir --no-deps --no-build-isolation . && pip check

WORKDIR /runs
RUN useradd --create-home --uid 1000 qjax && chown qjax /runs
USER 1000
VOLUME /runs

ENTRYPOINT ["qjax"]
CMD ["--help"]
