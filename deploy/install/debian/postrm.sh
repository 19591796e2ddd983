#!/bin/sh
# Even a purge leaves the operator's settings and keys, and the sessions in /var/lib/weft.
set -e

if [ "$1" = purge ]; then
    rm -f /etc/systemd/system/*.wants/"@package@"*.service
    rmdir /etc/weft 2>/dev/null || true
fi
if [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload || true
fi
