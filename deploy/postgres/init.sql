-- psql runs this once, when the volume is new. Neither login is a superuser.
\set database_password `cat /run/secrets/database`
\set reader_password `cat /run/secrets/reader`

CREATE ROLE collector LOGIN PASSWORD :'database_password';
CREATE DATABASE metering OWNER collector;

CREATE ROLE metering_reader NOLOGIN;
CREATE ROLE grafana LOGIN PASSWORD :'reader_password' IN ROLE metering_reader;
ALTER ROLE grafana SET statement_timeout = '30s';
