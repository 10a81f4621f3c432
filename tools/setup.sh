#!/bin/sh
# Install GNU Radio if it is missing, and make .venv on the Python that has it.
# With the argument "test" or "docs", also install what the test suite or the manual's site needs.
set -eu
cd "$(dirname "$0")/.."
extra=${1:-}

say() { echo "setup: $*"; }

python_with_gnuradio() {
    for python in ${CRTPULSE_PYTHON:-} /usr/bin/python3 python3; do
        if "$python" -c 'import gnuradio.gr' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
}

python=$(python_with_gnuradio)
missing=
[ -n "$python" ] || missing="gnuradio"
"${python:-/usr/bin/python3}" -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"
if [ "$extra" = test ] && command -v dpkg-query >/dev/null; then
    # The tests compile a mock driver, run the real ones on stand-in radios, install from a git URL, run a
    # sketch on a simulated Arduino, open the page in a browser, and play through JACK. The outside rig
    # needs PulseAudio.
    sound=
    [ ! -e "${CRTPULSE_TEST_DATA:-/nowhere}/rig/sound" ] || sound="pulseaudio libasound2-plugins"
    for package in g++ gcc git libc6-dev libsoapysdr-dev librtlsdr-dev libhackrf-dev \
        soapysdr0.8-module-rtlsdr soapysdr0.8-module-hackrf gcc-avr avr-libc arduino-core-avr \
        libsimavr-dev libelf-dev chromium chromium-driver jackd2 libportaudio2 $sound; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
fi

if [ -n "$missing" ]; then
    if ! command -v apt-get >/dev/null; then
        say "missing: $missing. Install GNU Radio 3.10 with its Python bindings (dnf install gnuradio,"
        say "brew install gnuradio, or conda install -c conda-forge gnuradio), then run this again with"
        say "CRTPULSE_PYTHON set to the Python that can 'import gnuradio'. Without GNU Radio, the README's pip"
        say "commands give the library and every command but grc and those that drive a radio."
        exit 2
    fi
    sudo=
    [ "$(id -u)" -eq 0 ] || sudo=sudo
    say "installing with apt-get: $missing"
    $sudo apt-get update -qq
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-remove $missing >/dev/null
    python=$(python_with_gnuradio)
    if [ -z "$python" ]; then
        say "GNU Radio is installed, but '/usr/bin/python3 -c \"import gnuradio.gr\"' fails. A NumPy installed"
        say "with pip may be hiding the system's: remove it with '/usr/bin/python3 -m pip uninstall numpy'."
        exit 2
    fi
fi

if ! .venv/bin/python -c 'import gnuradio.gr, pip' 2>/dev/null; then
    say "making .venv on $python"
    "$python" -m venv --clear --system-site-packages .venv
fi

stamp=".venv/installed-${extra:-base}"
if ! cmp -s pyproject.toml "$stamp"; then
    # GNU Radio's bindings load beside the NumPy that they were built for, or a later one of its major version.
    "$python" -c 'import numpy
too_old = numpy.lib.NumpyVersion(numpy.__version__) < "1.24.1"
print("numpy<2" if too_old else f"numpy=={numpy.__version__}")' >.venv/constraints.txt
    say "installing crtpulse into .venv, holding $(cat .venv/constraints.txt)"
    .venv/bin/python -m pip install --quiet --constraint .venv/constraints.txt --editable ".[tracking,web${extra:+,$extra}]"
    say "compiling the receiver's kernels"
    # Those of coded pulses take the other core.
    .venv/bin/python -c 'from crtpulse.design.presets import PRESETS
from crtpulse.receive import SoftReceiver
for plan, _, rate, real, _ in PRESETS["sound-ranging"], PRESETS["sdr-ranging"]:
    SoftReceiver(plan, rate, real=real)' &
    .venv/bin/python -m crtpulse_cli replay recordings/free-running.sigmf-meta >/dev/null
    wait $!
    cp pyproject.toml .venv/installed-base
    cp pyproject.toml "$stamp"
fi
# pip compiles no bytecode for an editable install. Where Python may not write its own, every start would.
.venv/bin/python -m compileall -q crtpulse blocks tools
say "ready; 'source .venv/bin/activate' puts crtpulse on your PATH"
