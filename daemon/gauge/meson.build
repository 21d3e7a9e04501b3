gauge_sources = files('cells.c', 'filter.c', 'gauge.c', 'guess.c', 'memory.c', 'model.c', 'report.c', 'tables.c')
daemon_sources += gauge_sources

custom_target(
  'gauge-is-pure',
  input: gauge_sources,
  output: 'pure.o',
  depfile: 'pure.o.d',
  command: [check_pure, 'chemistry.h gauge.h gauge_state.h reading.h units.h', '@INPUT@', '--', cc.cmd_array()],
  build_by_default: true,
)
