daemon_sources += files(
  'board.c',
  'energy.c',
  'limits.c',
  'manual.c',
  'nearest.c',
  'options.c',
  'reload.c',
  'screen.c',
  'settings.c',
  'table.c',
  'value.c',
  'wiring.c',
)
daemon_dependencies += dependency('libconfig')
