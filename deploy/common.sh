# shellcheck shell=bash
# What the scripts share. They source it from the repository's root.

# shellcheck disable=SC2034 # the scripts use it
BUILD_PACKAGES=(
    gcc libc6-dev meson ninja-build pkg-config help2man curl
    libmicrohttpd-dev libjansson-dev libopenblas-dev liblapacke-dev libsqlite3-dev libpq-dev
    zlib1g-dev libjs-chart.js
)

# Installs those of the named Debian packages that are missing, with sudo when not root.
install_packages() {
    local package missing=() sudo=()
    for package in "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]} > 0)) || return 0
    ((EUID == 0)) || sudo=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# configure DIRECTORY [MESON OPTION]...: sets up a build directory, or changes its options.
configure() {
    local directory=$1 log
    shift
    if [[ -f $directory/build.ninja ]]; then
        (($# > 0)) || return 0
        log=$(meson configure "$directory" "$@" 2>&1) && return 0
    else
        log=$(meson setup "$directory" "$@" 2>&1) && return 0
    fi
    echo "$log" >&2
    return 1
}

# build DIRECTORY [TARGET]...: shows progress on a terminal, and elsewhere only what goes wrong.
build() {
    local quiet=(--quiet)
    [[ ! -t 2 ]] || quiet=()
    ninja "${quiet[@]}" -j "$(nproc)" -C "$@" >&2
}
