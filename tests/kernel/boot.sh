#!/bin/bash
# The guest's first process, with this folder at /mnt. It has systemd run the tests, which end by powering off.
cat >/etc/systemd/system/kernel-suite.service <<UNIT
[Unit]
# A shutdown goes on around the suite, and waits for it just before the end.
DefaultDependencies=no
Wants=sysinit.target
After=sysinit.target
Before=final.target
FailureAction=poweroff-immediate
[Service]
Type=oneshot
ExecStart=/mnt/run.sh
KillMode=process
UNIT
mkdir /etc/systemd/system/mnt.mount.d
printf '[Unit]\nDefaultDependencies=no\n' >/etc/systemd/system/mnt.mount.d/keep.conf
exec /lib/systemd/systemd --unit=kernel-suite.service
