protect_sources = files('conditions.c', 'evidence.c', 'parts.c', 'profile.c', 'rules.c')
daemon_sources += protect_sources

# Fails the build if a folder includes other headers of ours than those given, or calls I/O, a clock or the heap.
check_pure = [
  find_program('../../scripts/lib/check-pure.sh'),
  '@OUTPUT@',
  meson.project_source_root() / 'include',
  find_program('nm'),
]
custom_target(
  'protect-is-pure',
  input: [protect_sources, files('../../common/fault.c')],
  output: 'pure.o',
  depfile: 'pure.o.d',
  command: [check_pure, 'event.h fault.h profile.h reading.h rules.h units.h', '@INPUT@', '--', cc.cmd_array()],
  build_by_default: true,
)
