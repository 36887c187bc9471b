# Stand-ins for the official postgres and mariadb images, made of Debian's packages, for where none can be pulled.
# They have as much of those images' interface as compose.yaml uses.
ARG ROOT

FROM $ROOT AS mariadb
COPY mariadb-entrypoint /usr/local/bin/
VOLUME /var/lib/mysql
ENTRYPOINT ["mariadb-entrypoint"]
CMD ["mariadbd"]

FROM $ROOT AS postgres
ARG PG_MAJOR
ENV PG_MAJOR=$PG_MAJOR PGDATA=/var/lib/postgresql/data LANG=en_US.utf8 \
    PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/usr/lib/postgresql/$PG_MAJOR/bin
COPY postgres-entrypoint /usr/local/bin/
RUN mkdir /docker-entrypoint-initdb.d && localedef --no-archive -i en_US -f UTF-8 en_US.utf8
VOLUME $PGDATA
STOPSIGNAL SIGINT
ENTRYPOINT ["postgres-entrypoint"]
CMD ["postgres"]
