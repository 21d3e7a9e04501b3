daemon_sources += files(
  'board.c',
  'chemistry.c',
  'energy.c',
  'limits.c',
  'reload.c',
  'settings.c',
  'table.c',
  'warnings.c',
  'wiring.c',
)
daemon_dependencies += options
