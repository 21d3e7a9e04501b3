suites += {
  'afe': files(
    'board.c',
    'bq769x2_faults.c',
    'bq769x2_fets.c',
    'bq769x2_readings.c',
    'bq769x2_vectors.c',
    'driver_fixture.c',
    'timing_plan.c',
  ),
}
