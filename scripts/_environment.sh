# Sourced by run, test and bench: makes the virtual environment .venv and keeps it up to date.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

fail() {
    printf '%s\n' "$@" >&2
    exit 2
}

# Installs Debian packages where that needs no password, and otherwise says what to install.
apt_install() {
    local sudo=()
    if [ "$(id -u)" -ne 0 ]; then sudo=(sudo -n); fi
    if ! command -v apt-get >/dev/null || ! "${sudo[@]}" true 2>/dev/null; then
        printf '%s\n' "These are missing. On Debian or Ubuntu, install them with:" \
            "    sudo apt-get install $*" >&2
        return 1
    fi
    echo "Installing $*" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

make_venv() {
    if "$venv/bin/python" -m pip --version >/dev/null 2>&1; then return; fi
    local python=${PYTHON:-python3}
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "sharestat needs Python 3.11 or later. Install it, or set PYTHON to its path."
    "$python" -c 'import ensurepip' 2>/dev/null ||
        fail "Python's venv module is missing. On Debian or Ubuntu: sudo apt-get install python3-venv"
    echo "Making the virtual environment $venv" >&2
    "$python" -m venv --clear "$venv"
}

# install NAME PIP_ARGUMENT...: runs pip, unless it already ran for this name, place and set of requirements.
install() {
    local stamp="$venv/.installed-$1" state
    shift
    state="$root $* $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ "$(cat "$stamp" 2>/dev/null)" = "$state" ]; then return; fi
    make_venv
    echo "Installing Python packages" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint "$root/constraints.txt" "$@" >&2
    # Python may be set not to keep what it compiles, which would slow down every start.
    "$venv/bin/python" -m compileall -q "$root"/{engine,dsl,validation,scripts} >/dev/null || true
    echo "$state" >"$stamp"
}

# Installs R with the packages that validation compares with, and the rpy2 that suits that R.
install_r() {
    local packages=(survey sampling laeken mitools mice nnet MASS haven
        lme4 survival plm sandwich quantreg AER psych metafor) wanted=() name
    for name in "${packages[@]}"; do
        Rscript -e "quit(status = !nzchar(system.file(package = '$name')))" >/dev/null 2>&1 ||
            wanted+=("r-cran-$(echo "$name" | tr '[:upper:]' '[:lower:]')")
    done
    if ! "$venv/bin/python" -c 'import rpy2' 2>/dev/null && command -v dpkg >/dev/null; then
        for name in r-base-dev python3-dev libffi-dev; do  # rpy2 is compiled against R
            dpkg -s "$name" >/dev/null 2>&1 || wanted+=("$name")
        done
    fi
    if [ ${#wanted[@]} -gt 0 ] && ! apt_install "${wanted[@]}"; then
        echo "Elsewhere, install R, and in it: install.packages(c($(printf '"%s",' "${packages[@]}" | sed 's/,$//')))" >&2
        return 1
    fi
    # rpy2 3.6 calls functions that R gained in 4.5.
    if Rscript -e 'quit(status = getRversion() < "4.5")'; then install r 'rpy2>=3.6'; else install r 'rpy2==3.5.17'; fi
}
