daemon_sources += files(
  'bq769x2/facts.c',
  'chips.c',
  'comparators.c',
  'plan.c',
  'warnings.c',
)
