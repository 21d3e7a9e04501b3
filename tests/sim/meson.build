suites += {
  'sim': files(
    'bench.c',
    'heat.c',
    'keys.c',
    'ripple.c',
    'sensors.c',
    'terminals.c',
    'world.c',
    'x0.c',
    'x0_vectors.c',
    'x2.c',
    'x2_vectors.c',
  ),
}
