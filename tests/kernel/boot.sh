#!/bin/bash
# The guest's first process, with this folder at /mnt. It has systemd run the tests and then power off.
cat >/etc/systemd/system/kernel-suite.service <<UNIT
[Unit]
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate
[Service]
Type=oneshot
ExecStart=/mnt/run.sh
UNIT
exec /lib/systemd/systemd --unit=kernel-suite.service
