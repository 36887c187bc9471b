# shellcheck shell=bash
# What every script needs: the repository, a place for private copies of PostgreSQL, and the version to build for.

set -euo pipefail
shopt -s inherit_errexit 2>/dev/null || true

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root"

# Standard output is for results, which callers capture.
say() { echo "muster: $*" >&2; }
die() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }

# Not under the repository: root runs servers as `nobody`, who may be unable to enter a home directory.
cache_dir() {
    local dir=${MUSTER_CACHE:-/var/tmp/muster-$(id -u)}
    (umask 022 && mkdir -p "$dir")
    [[ -O $dir && ! -L $dir ]] || die "$dir belongs to someone else; set MUSTER_CACHE to another directory"
    echo "$dir"
}

major_version() { "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'; }

new_password() { od -An -N12 -tx1 /dev/urandom | tr -d ' \n'; }

muster_version() { sed -n "s/^default_version = '\(.*\)'/\1/p" extension/muster.control; }

is_supported() { have "$1" && [[ $(major_version "$1" 2>/dev/null) =~ ^1[5-8]$ ]]; }

has_server() { [[ -x $("$1" --bindir)/postgres ]]; }

has_headers() { [[ -f $("$1" --includedir-server)/postgres.h ]]; }

can_apt() { [[ $(id -u) == 0 ]] && have apt-get; }

apt_install() {
    say "installing $* with apt"
    # Without this, installing a server package would also create and start a system cluster.
    if [[ $* == *postgresql* && ! -d /etc/postgresql-common ]]; then
        mkdir -p /etc/postgresql-common/createcluster.d
        echo 'create_main_cluster = false' >/etc/postgresql-common/createcluster.d/muster.conf
    fi
    apt-get update -qq >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

# conda_prefix NAME PACKAGE...: installs the packages from conda-forge, once, and prints their prefix.
conda_prefix() {
    local prefix
    prefix=$(cache_dir)/conda/$1
    shift
    if [[ ! -f $prefix/.complete ]]; then
        have micromamba || die "missing: $*. Install that, or install micromamba and this script will fetch it."
        say "fetching $* from conda-forge"
        rm -rf "$prefix"
        (umask 022 && micromamba create -q -y -p "$prefix" --override-channels -c conda-forge "$@") >&2
        touch "$prefix/.complete"
    fi
    echo "$prefix"
}

# Prints the pg_config of a server that muster can be built for: PG_CONFIG's, an installed one, or a fetched one.
find_pg_config() {
    local candidate
    if [[ -n ${PG_CONFIG:-} ]]; then
        is_supported "$PG_CONFIG" || die "PG_CONFIG=$PG_CONFIG is not the pg_config of PostgreSQL 15 to 18"
        with_headers "$PG_CONFIG" || die "the server headers of $PG_CONFIG are missing;" \
            "on Debian they are in postgresql-server-dev-$(major_version "$PG_CONFIG")"
        return
    fi
    for candidate in pg_config /usr/lib/postgresql/{18,17,16,15}/bin/pg_config; do
        if is_supported "$candidate" && has_server "$candidate" && with_headers "$candidate"; then return; fi
    done
    if ! have micromamba && can_apt; then
        apt_install postgresql postgresql-server-dev-all
        if is_supported pg_config && with_headers pg_config; then return; fi
    fi
    echo "$(scripts/fetch-postgres 18)/pg_config"
}

# Prints one spelling of that pg_config, since pgrx rebuilds when it changes; fails if headers cannot be had.
with_headers() {
    if ! has_headers "$1" && can_apt && [[ $("$1" --bindir) == /usr/lib/postgresql/* ]]; then
        apt_install "postgresql-server-dev-$(major_version "$1")"
    fi
    has_headers "$1" || return
    if have pg_config && [[ $(pg_config --bindir 2>/dev/null) == "$("$1" --bindir)" ]]; then
        command -v pg_config
    else
        echo "$("$1" --bindir)/pg_config"
    fi
}

# Prints the path of MariaDB's server, and sees to it that its client is there too.
find_mariadb() {
    local PATH=$PATH:/usr/sbin
    if ! { have mariadbd && have mariadb; }; then
        can_apt || die "MariaDB is missing; on Debian it is in mariadb-server-core and mariadb-client-core"
        apt_install mariadb-server-core mariadb-client-core
    fi
    command -v mariadbd
}

has_libclang() {
    [[ -n ${LIBCLANG_PATH:-} ]] || have llvm-config || compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
        compgen -G '/usr/lib*/libclang.so*' >/dev/null || [[ $(uname) == Darwin ]]
}

has_openssl() { [[ -n ${OPENSSL_DIR:-} ]] || { have pkg-config && pkg-config --exists openssl; }; }

# Installs what the crates' build scripts need, and exports where it is if that is not a standard place.
need_build_tools() {
    local prefix
    have cargo || die "cargo is missing; get Rust from https://rustup.rs"
    have rustfmt || die "rustfmt is missing, and pgrx needs it; run: rustup component add rustfmt"
    if can_apt; then
        have cc || apt_install build-essential
        has_libclang || apt_install libclang-dev
        has_openssl || apt_install pkg-config libssl-dev
    fi
    have cc || die "a C compiler is missing; on Debian it is in build-essential"
    if ! has_libclang; then
        prefix=$(conda_prefix clang libclang clang)
        export LIBCLANG_PATH=$prefix/lib CLANG_PATH=$prefix/bin/clang
    fi
    if ! has_openssl; then
        prefix=$(conda_prefix openssl openssl)
        export OPENSSL_DIR=$prefix RUSTFLAGS="${RUSTFLAGS:-} -C link-arg=-Wl,-rpath,$prefix/lib"
    fi
}
