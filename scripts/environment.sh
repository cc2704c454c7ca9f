# shellcheck shell=bash
# Sourced by scripts/run and scripts/test: prepares .venv and finds the MPI launcher.
# Each stage leaves a stamp in .venv that says what it was built from, and reruns when that changes.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv
python=$venv/bin/python

say() { printf 'parbdg: %s\n' "$*" >&2; }
fail() { say "error: $*"; exit 2; }
have() { command -v "$1" >/dev/null; }
stamped() { [[ -f $venv/$1.stamp && $(<"$venv/$1.stamp") == "$2" ]]; }
stamp() { printf '%s\n' "$2" >"$venv/$1.stamp"; }
pip_install() { "$python" -P -m pip install --quiet --disable-pip-version-check "$@"; }

# ---- What the machine has

base_python() {
    local name
    for name in ${PARBDG_PYTHON:+"$PARBDG_PYTHON"} python3 python python3.{14,13,12,11}; do
        "$name" -I -c 'import sys; assert sys.version_info >= (3, 11); print(sys.executable)' \
            2>/dev/null && return
    done
    return 1
}

# Sets launcher, an array that is empty without MPI, and mpi_version.
find_launcher() {
    local program
    launcher=() mpi_version=''
    program=$(command -v mpirun || command -v mpiexec) || return 0
    launcher=("$program")
    mpi_version=$("$program" --version 2>&1 </dev/null) || true
    # Intel's mpirun is a shell script that passes no signal on to the mpiexec behind it.
    if [[ $mpi_version == *"Intel(R) MPI"* && -x ${program%/*}/mpiexec ]]; then
        launcher=("${program%/*}/mpiexec")
    elif is_open_mpi; then
        # Unbound, so that two runs at once do not share the first cores.
        launcher+=(--oversubscribe --bind-to none)
        # On a busy machine a spinning rank takes the core from the one that it waits for.
        export OMPI_MCA_mpi_yield_when_idle=${OMPI_MCA_mpi_yield_when_idle:-1}
        if ((EUID == 0)); then
            export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
        fi
    fi
}

is_open_mpi() { [[ $mpi_version == *"Open MPI"* || $mpi_version == *OpenRTE* ]]; }
is_system_tool() { [[ $(command -v "$1") =~ ^(/usr)?/bin/ ]]; }
# A module's MPI must not be mixed with the distribution's HDF5.
mpi_is_a_module() { have mpicc && ! is_system_tool mpicc; }
mpi_flavour() { if [[ $mpi_version == *HYDRA* ]]; then echo mpich; else echo openmpi; fi; }

fftw_prefix() {
    local prefix
    for prefix in "${FFTW_ROOT-}" "${FFTW_DIR-}" "${FFTW_HOME-}" "${EBROOTFFTW-}" \
        "$(pkg-config --variable=prefix fftw3 2>/dev/null)" /usr /usr/local /opt/homebrew; do
        [[ -n $prefix && -f $prefix/include/fftw3.h ]] && echo "$prefix" && return
    done
    return 1
}

# Prints the variable that leads h5py's build to a parallel HDF5.
parallel_hdf5() {
    local prefix wrapper=''
    is_system_tool h5pcc || wrapper=$(command -v h5pcc)
    for prefix in "${HDF5_DIR-}" "${HDF5_ROOT-}" "${HDF5_HOME-}" "${EBROOTHDF5-}" \
        "${wrapper%/bin/h5pcc}"; do
        [[ -n $prefix ]] && grep -qs 'define H5_HAVE_PARALLEL 1' "$prefix/include/H5pubconf.h" &&
            echo "HDF5_DIR=$prefix" && return
    done
    ! mpi_is_a_module && pkg-config --exists "hdf5-$(mpi_flavour)" 2>/dev/null &&
        echo "HDF5_PKGCONFIG_NAME=hdf5-$(mpi_flavour)"
}

# ---- Debian and Ubuntu packages

missing_packages() {
    local base name
    base=$(base_python) || base=''
    if [[ -z $base ]]; then
        have python3 && name=python3.11 || name=python3
        echo "$name-venv" "$name-dev"
    elif [[ $base == /usr/bin/* ]]; then
        name=$("$base" -I -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
        "$base" -I -c 'import ensurepip' 2>/dev/null || echo "$name-venv"
        [[ -f /usr/include/$name/Python.h ]] || echo "$name-dev"
    fi
    have cc || echo gcc libc6-dev
    fftw_prefix >/dev/null || echo libfftw3-dev
    if ! mpi_is_a_module; then
        have pkg-config || echo pkg-config
        if [[ $(mpi_flavour) == mpich ]]; then
            parallel_hdf5 >/dev/null || echo libhdf5-mpich-dev
        else
            ((${#launcher[@]})) || echo openmpi-bin
            parallel_hdf5 >/dev/null || echo libopenmpi-dev libhdf5-openmpi-dev
        fi
    fi
}

# A password is asked for only at a terminal, and only of an administrator.
sudo_allowed() {
    have sudo || return 1
    sudo -n true 2>/dev/null && return
    [[ -t 2 && " $(id -nG) " =~ \ (sudo|admin|wheel)\  ]] && sudo -v
}

install_packages() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    if ! have apt-get; then
        say "not found (by their Debian names): $*; load their modules or install them"
        return 1
    fi
    say "these system packages are missing: $*"
    if ((EUID != 0)); then
        sudo_allowed || { say "an administrator can add them: apt-get install $*"; return 1; }
        apt=(sudo "${apt[@]}")
    fi
    say "installing them with apt-get"
    # One unreachable repository fails the update, though the others may hold all we need.
    "${apt[@]}" update </dev/null >&2 || true
    "${apt[@]}" install -y --no-install-recommends "$@" </dev/null >&2
}

# ---- The stages of .venv

package_signature() { echo "$root $(cat "$root/pyproject.toml" "$root/scripts/environment.sh" | cksum)"; }
mpi_signature() { echo "${launcher[0]-} $mpi_version $(fftw_prefix) $(parallel_hdf5)"; }

holds_modules() {
    "$python" -P -c 'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))' \
        "$@" 2>/dev/null
}

package_is_current() {
    stamped package "$(package_signature)" &&
        holds_modules parbdg numpy scipy h5py threadpoolctl tqdm matplotlib skimage
}

mpi_is_current() {
    stamped mpi "$(mpi_signature)" &&
        { [[ ! -f $venv/launch.stamp ]] || holds_modules mpi4py mpi4py_fft; }
}

install_package() {
    local base
    # An environment does not survive a move, or the loss of the Python that made it.
    if ! { [[ ! -f $venv/place.stamp ]] || stamped place "$root"; } || ! holds_modules pip tomllib; then
        base=$(base_python) ||
            fail "Python 3.11 or newer is needed: load its module, or name it in PARBDG_PYTHON"
        say "creating $venv"
        rm -rf -- "${venv:?}"/{bin,include,lib,lib64,share,pyvenv.cfg} "$venv"/*.stamp
        "$base" -m venv "$venv" || fail "$base cannot create $venv (is python3-venv installed?)"
    fi
    stamp place "$root"
    # pip is about to put a serial h5py in the place of a missing one.
    holds_modules h5py || rm -f -- "$venv/mpi.stamp"
    say "installing parbdg and its Python packages"
    # Before 23.1 pip rebuilds from source what it has in its cache.
    { pip_install 'pip>=23.1' && pip_install --editable "${root}[plot]"; } ||
        fail "pip could not install the Python packages; its reason is above"
    stamp package "$(package_signature)"
}

# Builds a package from source. pip's own cache would hand back a build for another MPI.
pip_build() {
    local cache=(--no-cache-dir) directory
    if directory=$("$python" -P -m pip cache dir 2>/dev/null); then
        cache=(--cache-dir "$directory/parbdg-$(mpi_signature | cksum | cut -d' ' -f1)")
    fi
    # Only thin wrappers are compiled, so optimising them harder buys nothing but a wait.
    CFLAGS="${CFLAGS-} -O1 -g0" pip_install "${cache[@]}" --force-reinstall --no-deps \
        --no-binary "$1" "$@"
}

build_h5py() (
    unset HDF5_DIR HDF5_PKGCONFIG_NAME
    export "${1?}" CC=mpicc HDF5_MPI=ON
    # With build isolation pip would compile an mpi4py of its own.
    pip_build h5py --no-build-isolation
)

install_mpi() {
    local fftw hdf5 h5py_build=''
    rm -f -- "$venv/mpi.stamp" "$venv/launch.stamp"
    if ((${#launcher[@]})) && fftw=$(fftw_prefix) &&
        pip_install --upgrade mpi4py cython pkgconfig setuptools wheel; then
        say "building mpi4py-fft and h5py for ${launcher[0]}: a few minutes, once"
        # mpi4py's wheel loads the first libmpi on the library path, which a module may not set.
        if mpi_is_a_module && ! ranks_meet mpi4py 2>/dev/null; then
            pip_build mpi4py || true
        fi
        if hdf5=$(parallel_hdf5); then
            build_h5py "$hdf5" &
            h5py_build=$!
        fi
        FFTW_ROOT=$fftw pip_build mpi4py-fft --no-build-isolation ||
            say "mpi4py-fft did not build; delete $venv to try again"
        { [[ -n $h5py_build ]] && wait "$h5py_build"; } ||
            say "h5py is not built for MPI, so one rank will write the results"
        # Holds the versions just built to the bounds in pyproject.toml.
        if holds_modules mpi4py_fft; then pip_install --editable "${root}[mpi,plot]" || true; fi
    fi
    "$python" -P -c 'import h5py' 2>/dev/null ||
        pip_install --force-reinstall --no-deps --only-binary h5py h5py ||
        fail "h5py does not load, and pip could not replace it"
    stamp mpi "$(mpi_signature)"
}

install_test_tools() {
    say "installing the test tools"
    pip_install --editable "${root}[test,docs]" || fail "pip could not install the test tools"
    stamp test "$(package_signature)"
}

tests_are_current() {
    stamped test "$(package_signature)" && holds_modules pytest pytest_mpi hypothesis ruff mypy mkdocs
}

# Whether two ranks start, find each other and import the given module.
ranks_meet() {
    local limit=()
    if have timeout; then limit=(timeout -k 5 120); fi
    ${limit[@]+"${limit[@]}"} "${launcher[@]}" -n 2 "$python" -P -c \
        "import sys, $1; from mpi4py import MPI; sys.exit(MPI.COMM_WORLD.size != 2)" </dev/null >&2
}

mpi_works() {
    [[ -f $venv/launch.stamp ]] && return
    ((${#launcher[@]})) && holds_modules mpi4py mpi4py_fft && ranks_meet mpi4py_fft || return 1
    stamp launch "$(mpi_signature)" || true
}

is_current() {
    package_is_current && mpi_is_current || return 1
    [[ $1 == run ]] || { tests_are_current && [[ -f $venv/launch.stamp ]]; }
}

# prepare run|test
prepare() {
    find_launcher
    is_current "$1" && return
    { mkdir -p -- "$venv" && : >>"$venv/setup.lock"; } || fail "cannot write to $venv"
    (
        if have flock && ! flock -n 9; then
            say "waiting for another set-up of $venv"
            flock 9 || true
        fi
        find_launcher
        is_current "$1" && exit
        # shellcheck disable=SC2207  # Package names hold no spaces.
        missing=($(missing_packages))
        if ((${#missing[@]})); then install_packages "${missing[@]}" || true; fi
        find_launcher
        package_is_current || install_package
        # The tests cannot do without MPI, so they try a failed build again.
        { mpi_is_current && { [[ $1 == run ]] || mpi_works; }; } || install_mpi
        [[ $1 == run ]] || tests_are_current || install_test_tools
    ) 9>>"$venv/setup.lock" >&2 </dev/null || exit
    find_launcher
}
