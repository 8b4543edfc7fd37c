# Sourced by the other scripts. Makes .venv on first use, and again when the requirements change.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

find_python() {
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python3.14}; do
        if "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null
        then
            echo "$python"
            return
        fi
    done
    echo "covey needs Python 3.11 to 3.14. Install one, or name it: PYTHON=/path/to/python" >&2
    return 2
}

# ensure_environment [EXTRA]
ensure_environment() {
    local stamp=$venv/installed${1:+-$1} wanted python
    wanted=$({ echo "$root"; cat "$root/pyproject.toml" "$root/constraints.txt"; } | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
    echo "Installing covey into $venv. This takes a minute, once." >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint constraints.txt --editable ".${1:+[$1]}" >&2)
    echo "$wanted" | tee "$venv/installed" >"$stamp"
}
