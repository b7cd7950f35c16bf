#!/usr/bin/env bash
# setup.sh [FOLDER]
#
# Installs deal.II from Debian and Gmsh, NGSolve and SciPy from PyPI, and builds the deal.II driver.
# FOLDER defaults to $PEERS, and that to ~/.cache/hpadapt-peers. race.py finds it by $PEERS too.
set -euo pipefail

folder=${1:-${PEERS:-$HOME/.cache/hpadapt-peers}}
packages=(cmake g++ make libdeal.ii-dev libsuitesparse-dev libglu1-mesa libxcursor1 libxft2 libxinerama1)
python3 -c 'import ensurepip' 2>/dev/null || packages+=(python3-venv)

if ! dpkg --status "${packages[@]}" >/dev/null 2>&1; then
    as_root=()
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update
    "${as_root[@]}" apt-get install --yes --no-install-recommends "${packages[@]}"
fi

[[ -x $folder/venv/bin/pip ]] || python3 -m venv "$folder/venv"
"$folder/venv/bin/pip" install --quiet gmsh ngsolve numpy scipy

cmake -S "$(dirname "$0")" -B "$folder/dealii"
cmake --build "$folder/dealii"
