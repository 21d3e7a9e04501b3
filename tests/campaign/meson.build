suites += {
  'campaign': files(
    'causes.c',
    'hazards.c',
    'oracle.c',
    'oracle_self_test.c',
    'random_runs.c',
    'regressions.c',
    'transfers.c',
  ),
}
