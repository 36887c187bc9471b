# shellcheck shell=bash
# What the scripts that drive Docker share: the base images, and waiting.
# shellcheck source=../scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../scripts/common.sh"

have docker || die "docker is missing"
docker info &>/dev/null || die "Docker's daemon is not running, or this user may not use it"

# Runs a command, and shows what it said only if it fails.
quietly() {
    local said
    said=$("$@" 2>&1) || die "$said"
}

has_image() { docker image inspect "$1" &>/dev/null; }

debian_release() { sed -n 's/^VERSION_CODENAME=\(bookworm\|trixie\|forky\)$/\1/p' /etc/os-release; }

# base_image postgres | mariadb: prints the official image for PG_CONFIG, or a stand-in if that cannot be pulled.
# MUSTER_BASE=debootstrap goes straight to the stand-ins.
base_image() {
    local release image=mariadb:11
    release=$(debian_release)
    # The library is built here, so it needs this machine's C library or a newer one.
    [[ $1 == mariadb ]] || image=postgres:$(major_version "$(find_pg_config)")-${release:-trixie}
    if [[ ${MUSTER_BASE:-} != debootstrap ]]; then
        if has_image "$image" || docker pull -q "$image" >&2; then
            echo "$image"
            return
        fi
        say "$image cannot be pulled, so a stand-in takes its place"
    fi
    docker/base/build "$1"
}

# eventually WHAT COMMAND...: waits until the command succeeds. The deadline only keeps a failure from hanging, and is
# many times the 25 seconds in which a peer that has vanished is given up.
eventually() {
    local deadline=$((SECONDS + 300))
    until "${@:2}"; do
        ((SECONDS < deadline)) || die "gave up waiting until $1"
        sleep 0.3
    done
}

# sql CONTAINER [PSQL-ARGUMENT...]: runs the standard input, or what the arguments say, and prints bare rows.
sql() { docker exec -i "$1" psql -X -U postgres -qAt -v ON_ERROR_STOP=1 "${@:2}"; }

# By TCP, on which the server that an entrypoint sets up does not listen.
postgres_is_up() { docker exec "$1" pg_isready -q -U postgres -h 127.0.0.1; }
