bmsctl = executable(
  'bmsctl',
  files(
  'cells.c',
  'check.c',
  'events.c',
  'history.c',
  'main.c',
  'plot.c',
  'status.c',
  'status_line.c',
  'terminal.c',
),
  c_args: strict,
  dependencies: [common, libm],
  install: true,
)

install_data(
  'completion/bmsctl',
  'completion/bmsd',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
