# Sourced by the other scripts: it makes .venv on first use, and finds the launcher in it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

install_stack() {
    local tool
    for tool in micromamba mamba conda; do
        if command -v "$tool" >/dev/null; then
            echo "oceanvar: making $venv with $tool. This happens once."
            "$tool" env create --yes --quiet --prefix "$venv" --file "$root/environment.yml"
            return
        fi
    done
    echo "oceanvar: making $venv with pip, which has no PETSc and no parallel NetCDF. This happens once."
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11) and "oceanvar: Python 3.11 or later is needed")'
    python3 -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet mpich
}

# A step is stamped with what it was made from, once it has worked, so one that is stale or was cut short is redone.
is_current() { [ "$(cat "$venv/.$1" 2>/dev/null)" = "$(echo "$root" | cat - "$root/$2" | cksum)" ]; }
stamp() { echo "$root" | cat - "$root/$2" | cksum >"$venv/.$1"; }

# Usage: make_environment [EXTRA]
make_environment() {
    (
        if command -v flock >/dev/null && [ -w "$root" ]; then
            exec 9>"$root/.venv.lock" && flock 9 # two first runs at once would spoil each other
        fi
        if ! is_current stack environment.yml; then
            rm -rf "$venv"
            install_stack
            stamp stack environment.yml
        fi
        if ! is_current "package${1-}" pyproject.toml; then
            "$venv/bin/python" -m pip install --quiet --root-user-action=ignore --disable-pip-version-check \
                --editable "$root${1:+[$1]}"
            stamp "package${1-}" pyproject.toml
        fi
    ) >&2 </dev/null
    export PATH=$venv/bin:$PATH
    unset PYTHONHOME
}

# Sets the array `mpirun` to a launcher of N ranks.
launcher() {
    mpirun=("$venv/bin/mpiexec" -n "$1")
    # With more ranks than cores, a rank that waits must give up its core.
    if [ "$1" -gt "$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)" ]; then
        mpirun=(env MPIR_CVAR_ENABLE_HEAVY_YIELD=1 "${mpirun[@]}")
    fi
}
