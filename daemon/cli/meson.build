daemon_sources += files(
  'arguments.c',
  'calibrate.c',
  'check.c',
  'gates_off.c',
  'output_files.c',
  'output_view.c',
  'probe.c',
  'profiles.c',
  'replay.c',
  'rule_view.c',
  'run.c',
  'simulate.c',
)
