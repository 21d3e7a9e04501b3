protect_sources = files('conditions.c', 'parts.c', 'profile.c', 'rule_inputs.c', 'rules.c')
daemon_sources += protect_sources

# Fails the build if a folder calls I/O, a clock, the heap or another module.
check_pure = [
  find_program('../../scripts/lib/check-pure.sh'),
  '@OUTPUT@',
  meson.project_source_root(),
  find_program('nm'),
]
custom_target(
  'protect-is-pure',
  input: [protect_sources, files('../../common/fault.c')],
  output: 'pure.o',
  depfile: 'pure.o.d',
  command: [check_pure, '@INPUT@', '--', cc.cmd_array()],
  build_by_default: true,
)
