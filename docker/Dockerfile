# PostgreSQL with muster, as a hub or a node. `docker/image` builds it; by hand:
#
#   make package
#   docker build -f docker/Dockerfile --build-arg BASE=postgres:18 --build-arg TARBALL=muster-….tar.gz target/package
#
# The base must have the tarball's major version, and a C library no older than that of the machine that built it.
ARG BASE=postgres:18
FROM $BASE

ARG TARBALL=muster-*.tar.gz
ADD $TARBALL /tmp/muster/
RUN sh /tmp/muster/*/install "/usr/lib/postgresql/$PG_MAJOR/bin/pg_config" && rm -r /tmp/muster \
    && echo 'CREATE EXTENSION muster;' >/docker-entrypoint-initdb.d/muster.sql
