daemon_sources += files(
  '../afe/bq769x0/survey.c',
  '../afe/bq769x2/survey.c',
  '../afe/survey.c',
  'calibrate.c',
  'calibration.c',
  'draft.c',
  'findings.c',
  'probe.c',
  'search.c',
)
