# From the repository's root: docker build -f deploy/Dockerfile -t gglm .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY engine /source/engine
COPY connectors /source/connectors
RUN python -m venv /opt/gglm && /opt/gglm/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/gglm /opt/gglm
RUN useradd --system --uid 10001 gglm && install -d -o gglm /var/lib/gglm
# Compiled code is cached for the processor that it runs on, so not at build time.
ENV PATH=/opt/gglm/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
USER 10001
WORKDIR /var/lib/gglm
EXPOSE 9464
ENTRYPOINT ["gglm"]
CMD ["run", "--config", "/etc/gglm/gglm.toml", "--listen", "0.0.0.0:9464"]
