daemon_sources += files(
  '../describe/describe.c',
  'caveats.c',
  'columns.c',
  'dates.c',
  'layout.c',
  'log.c',
  'names.c',
  'replay.c',
  'report.c',
  'rows.c',
  'samples.c',
)
