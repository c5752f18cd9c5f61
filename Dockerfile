# The daemon alone, for a PostgreSQL server: set database.url. See deploy/compose.yaml.

# pg_dump serves every server up to its own version. For a later one: --build-arg POSTGRES=19.
ARG POSTGRES=18
FROM postgres:${POSTGRES}-trixie AS postgres

FROM python:3.11-slim-trixie AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md config.example.toml ./
COPY collector collector
COPY migrations migrations
RUN python -m venv /opt/collector
RUN /opt/collector/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-trixie
# For `backup`, `restore` and `pg`. Debian's own client is too old.
ARG POSTGRES
ARG CLIENT=/usr/lib/postgresql/${POSTGRES}/bin
COPY --from=postgres $CLIENT/pg_dump $CLIENT/pg_restore $CLIENT/psql /usr/local/bin/
COPY --from=postgres /usr/lib/*/libpq.so.5.* /usr/local/lib/
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgssapi-krb5-2 libldap2 liblz4-1 libreadline8t64 libzstd1 \
    && rm -rf /var/lib/apt/lists/* \
    && ldconfig && pg_dump --version && pg_restore --version && psql --version
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin collector \
    && install -d -m 700 -o collector /var/backups/collector
COPY --from=build /opt/collector /opt/collector
# The daemon writes no file, so it runs with --read-only.
ENV PATH=/opt/collector/bin:$PATH PYTHONDONTWRITEBYTECODE=1 COLLECTOR_CONFIG=/etc/collector/config.toml COLLECTOR_IMAGE=1
USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s CMD ["python", "-c", "from http.client import HTTPConnection as C; c = C('127.0.0.1', 9464, 4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["collector"]
CMD ["run"]
