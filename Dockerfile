# The daemon alone, for a PostgreSQL server: set database.url. See deploy/compose.yaml.

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY collector collector
COPY migrations migrations
RUN python -m venv /opt/collector
RUN /opt/collector/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin collector
COPY --from=build /opt/collector /opt/collector
# It writes no file, so it runs with --read-only.
ENV PATH=/opt/collector/bin:$PATH PYTHONDONTWRITEBYTECODE=1 COLLECTOR_CONFIG=/etc/collector/config.toml
USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s CMD ["python", "-c", "from http.client import HTTPConnection as C; c = C('127.0.0.1', 9464, 4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["collector"]
CMD ["run"]
