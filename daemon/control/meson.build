daemon_sources += files(
  'bleed.c',
  'control.c',
  'gates.c',
  'host.c',
  'pins.c',
  'protector.c',
  'retry.c',
  'run.c',
  'sampler.c',
  'screen.c',
  'simulation.c',
  'terminals.c',
)
