daemon_sources += files(
  'keys.c',
  'pack.c',
  'sim.c',
  'transfer.c',
  'world.c',
  'x0.c',
  'x0_measure.c',
  'x2.c',
  'x2_commands.c',
  'x2_measure.c',
  'x2_memory.c',
  'x2_protect.c',
)
