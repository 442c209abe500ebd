#!/usr/bin/env bash
# Installs or upgrades Autotuner as a systemd service. The config and the state are kept.
set -euo pipefail
umask 022

usage="usage: install.sh [--wheels FOLDER] [--root FOLDER]
  --wheels  install from this folder of wheels, with no network (see bundle.sh)
  --root    install under this folder instead of /, and start nothing
Set PYTHON to choose the interpreter."
fail() { echo "install.sh: $1" >&2; exit 2; }

deploy=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
wheels="" root=""
[ -d "$deploy/../wheels" ] && wheels=$deploy/../wheels
while [ $# -gt 0 ]; do
    case $1 in
        --wheels) [ -d "${2:-}" ] || fail "--wheels needs a folder"; wheels=$2; shift 2 ;;
        --root) [ -n "${2:-}" ] || fail "--root needs a folder"; root=$(realpath -m "$2"); shift 2 ;;
        -h | --help) echo "$usage"; exit ;;
        *) fail "unknown argument $1"$'\n'"$usage" ;;
    esac
done

[ "$(id -u)" = 0 ] || fail "run it as root, with sudo"
command -v systemctl >/dev/null || fail "this host has no systemd"
"$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "Python 3.11 or later is needed, with venv (Debian: python3-venv). Install it, or set PYTHON"
if [ -z "$root" ]; then
    [ -d /run/systemd/system ] || fail "systemd is not running on this host"
    case $("$python" -c 'import sys; print(sys.base_prefix)') in
        /home/* | /root/*) fail "the service cannot use a Python in a home folder. Set PYTHON=/usr/bin/python3" ;;
    esac
fi

# Each version gets a folder of its own, so a failure leaves the running one whole.
program=$root/opt/autotuner config=$root/etc/autotuner
mkdir -p "$program"
release=$(mktemp -d "$program/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"$python" -m venv "$release"
pip=("$release/bin/pip" install --quiet --disable-pip-version-check)
if [ -n "$wheels" ]; then
    "${pip[@]}" --no-index --find-links "$wheels" autotuner ||
        fail "$wheels lacks a wheel for this host. Run bundle.sh on the same Python version and processor"
else
    "${pip[@]}" --constraint "$deploy/../constraints.txt" "$deploy/.."
fi

install -D -m 644 "$deploy/systemd/sysusers.conf" "$root/etc/sysusers.d/autotuner.conf"
systemd-sysusers ${root:+"--root=$root"} autotuner.conf
if [ -n "$root" ]; then
    account=$(grep '^autotuner:' "$root/etc/passwd")
else
    account=$(getent passwd autotuner)
fi
IFS=: read -r _ _ user group _ <<<"$account"
install -d -m 750 -g "$group" "$config"
install -d -m 755 "$config/areas"
install -d -m 700 "$config/credentials"
install -d -m 700 -o "$user" -g "$group" "$root/var/lib/autotuner"
[ -e "$config/autotuner.toml" ] || install -m 644 "$deploy/systemd/autotuner.toml" "$config"
"$release/bin/autotuner" check --offline --config "$config/autotuner.toml" ||
    fail "this version refuses the config, so the one in use stays. Correct the config and run this again"

# The old version puts its own loops back before the new one takes over.
upgrading=false
[ -e "$program/current" ] && upgrading=true
if [ -z "$root" ] && $upgrading; then
    systemctl stop autotuner || true
fi
ln -sfn "$(basename "$release")" "$program/current"
trap - EXIT
find "$program" -maxdepth 1 -name 'release-*' ! -name "$(basename "$release")" -exec rm -rf {} +
mkdir -p "$root/usr/local/bin"
ln -sfn ../../../opt/autotuner/current/bin/autotuner "$root/usr/local/bin/autotuner"
install -D -m 644 "$deploy/systemd/autotuner.service" "$root/etc/systemd/system/autotuner.service"
systemctl --quiet ${root:+"--root=$root"} enable autotuner
if [ -z "$root" ]; then
    systemctl daemon-reload
    systemctl start autotuner || fail "the service did not start. See: journalctl -u autotuner"
fi

if $upgrading; then
    echo "Autotuner is upgraded."
    exit
fi
cat <<END
Autotuner is installed. Next:
  1. Describe your loops in $config/areas/, then: sudo systemctl reload autotuner
  2. sudo -u autotuner autotuner user add NAME --role engineer --config $config/autotuner.toml
END
