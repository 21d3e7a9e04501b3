# shellcheck shell=bash
# Two packs, with a chip of each family on one bus, fail apart.

plain_gates 17 27 | config /etc/bmsd/house.conf
plain_gates 5 6 | CHIP=bq76930 AFE='address = 0x18;' config /etc/bmsd/shed.conf
start_world /etc/bmsd/{house,shed}.conf
check "both instances start" systemctl start bmsd@house bmsd@shed
check "all four lines turn on" soon levels '0?1' 17 27 5 6

PACK=2 sim cell1_v=3.5
SOCKET=/run/bmsd/shed.sock check "one has its own socket" soon status '(.cells_v[0] - 3.5 | fabs) < 0.01'
SOCKET=/run/bmsd/house.sock check "so has the other" soon status '(.cells_v[0] - .cells_v[1] | fabs) < 0.05'

signal KILL bmsd@house
check "a killed one goes off and comes back" soon levels '0?101' 17 27
check "it stops" systemctl stop bmsd@house
check "its lines are off" soon levels '0?1010' 17 27
check "the other's never moved" levels '0?1' 5 6
PACK=2 check "the other still conducts" conducting 1 1

rm /etc/bmsd/shed.conf
signal KILL bmsd@shed
check "the other's record outlived that stop" soon levels '0?10' 5 6
