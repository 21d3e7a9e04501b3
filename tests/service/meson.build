# Depending on the program has it built before the suite that runs it.
bmsctl_path = custom_target(
  output: 'bmsctl_path.h',
  command: ['echo', '#define BMSCTL "@0@"'.format(bmsctl.full_path())],
  capture: true,
  depends: bmsctl,
)
suites += {
  'service': [
    bmsctl_path,
    files('service_fixture.c', 'bmsctl.c', 'energy.c', 'lifetime.c', 'limits.c', 'methods.c', 'logger.c', 'reads.c', 'status.c'),
  ],
}
