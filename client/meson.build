bmsctl = executable(
  'bmsctl',
  files('cells.c', 'check.c', 'history.c', 'main.c', 'page.c', 'plot.c', 'screen.c', 'story.c', 'summary.c'),
  c_args: strict,
  dependencies: [common, libm],
  install: true,
)

install_data(
  'completion/bmsctl',
  'completion/bmsd',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
