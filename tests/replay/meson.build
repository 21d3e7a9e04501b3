suites += {
  'replay': files(
    'cases.c',
    'decimal.c',
    'describe.c',
    'forms.c',
    'harness.c',
    'plot.c',
    'progress.c',
    'text.c',
    'verb.c',
  ),
}
