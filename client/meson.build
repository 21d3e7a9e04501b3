bmsctl = executable(
  'bmsctl',
  files('main.c', 'page.c', 'screen.c', 'story.c', 'summary.c'),
  c_args: strict,
  dependencies: [common, libm],
  install: true,
)
