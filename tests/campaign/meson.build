suites += {
  'campaign': files(
    'causes.c',
    'finds.c',
    'hazards.c',
    'judge.c',
    'misconduct.c',
    'seeds.c',
    'transfers.c',
  ),
}
