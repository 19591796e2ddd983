#!/bin/sh
# Nothing is started or restarted: there are no settings yet, and a set restarts one at a time.
set -e

if [ "$1" = configure ]; then
    getent passwd "@package@" >/dev/null ||
        useradd --system --user-group --home-dir /nonexistent --shell /usr/sbin/nologin "@package@"
    mkdir -p /etc/weft
    if [ -d /run/systemd/system ]; then
        systemctl --system daemon-reload || true
    fi
fi
