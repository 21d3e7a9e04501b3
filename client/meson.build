bmsctl = executable(
  'bmsctl',
  files(
    'main.c',
    'show_cells.c',
    'show_change.c',
    'show_check.c',
    'show_events.c',
    'show_history.c',
    'show_status.c',
    'terminal.c',
    'text_plot.c',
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
