# shellcheck shell=bash
# The cluster of compose.yaml, under the name CLUSTER and at the addresses SUBNET.*.
# shellcheck source=common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# An image that is not given is built or pulled at the start.
export CLUSTER SUBNET PASSWORD=none
export MUSTER_IMAGE=${MUSTER_IMAGE:-none} POSTGRES_IMAGE=${POSTGRES_IMAGE:-none} MARIADB_IMAGE=${MARIADB_IMAGE:-none}

compose() {
    local program=(docker compose)
    if ! docker compose version &>/dev/null; then
        have docker-compose || { can_apt && apt_install docker-compose; } || die "Docker Compose is missing"
        program=(docker-compose)
    fi
    COMPOSE_HTTP_TIMEOUT=600 quietly "${program[@]}" -p "$CLUSTER" -f docker/compose.yaml "$@"
}

mariadb_sql() { docker exec -i "$CLUSTER-mariadb" mariadb --batch -N --default-character-set=utf8mb4 "$@"; }

is_up() {
    if [[ $1 == mariadb ]]; then
        [[ $(mariadb_sql -e 'SELECT @@skip_networking' 2>/dev/null </dev/null) == 0 ]]
    else
        postgres_is_up "$CLUSTER-$1"
    fi
}

stop_cluster() { compose down --volumes --timeout 0; }

start_cluster() {
    local service clinic=0 variant
    [[ $POSTGRES_IMAGE != none ]] || POSTGRES_IMAGE=$(base_image postgres)
    [[ $MARIADB_IMAGE != none ]] || MARIADB_IMAGE=$(base_image mariadb)
    [[ $MUSTER_IMAGE != none ]] || MUSTER_IMAGE=$(docker/image "$POSTGRES_IMAGE")
    PASSWORD=$(new_password)
    stop_cluster
    say "starting a hub, three nodes, and PostgreSQL and MariaDB members"
    compose up --detach
    for service in hub node1 node2 node3 postgres mariadb; do
        eventually "$service is up" is_up "$service"
    done

    sql "$CLUSTER-postgres" <<<"CREATE ROLE reader LOGIN PASSWORD '$PASSWORD' IN ROLE pg_read_all_data"
    # The demo's clinics that need no mapping.
    for variant in 1 2 3 5; do
        clinic=$((clinic + 1))
        sql "$CLUSTER-postgres" <<<"CREATE DATABASE clinic_0$clinic"
        sql "$CLUSTER-postgres" -d "clinic_0$clinic" -v number="$variant" <demo/clinic.sql
    done
    mariadb_sql <<<"CREATE USER reader IDENTIFIED BY '$PASSWORD'"
    for clinic in 5 6; do
        mariadb_sql <<<"CREATE DATABASE clinic_0$clinic CHARSET utf8mb4; GRANT SELECT ON clinic_0$clinic.* TO reader;
            USE clinic_0$clinic; SET @number = $clinic + 1; $(<docker/clinic-mariadb.sql)"
    done
    sql "$CLUSTER-hub" -v password="$PASSWORD" <docker/hub.sql >/dev/null
}
