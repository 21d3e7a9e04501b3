# The bridge links none of the daemon, so this suite is built here.
test(
  'bridge',
  executable(
    'test-bridge',
    files('battery.c', 'bridge_fixture.c', 'caps.c', 'frames.c', 'metrics.c', 'missing_packs.c', 'bridge_config.c', 'nut.c', 'sunspec.c', 'topics.c'),
    files('growatt.c', 'pylontech.c', 'rs485_fixture.c', 'rs485_scanner.c', 'setup.c'),
    c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    include_directories: test_include,
    link_with: test_support,
    dependencies: [criterion, bridge],
  ),
  timeout: 300,
)

shared_module('can-shim', 'can_shim.c', name_prefix: '', override_options: ['b_sanitize=none'])
