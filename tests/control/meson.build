suites += {
  'control': files(
    'body_diode.c',
    'crosscheck.c',
    'damage.c',
    'host.c',
    'inverter.c',
    'outputs.c',
    'ratings.c',
    'readings.c',
    'recovery.c',
    'ripple.c',
    'switching.c',
    'threads.c',
    'trips.c',
    'unattended.c',
  ),
}
