gauge_sources = files(
  'cell_model.c',
  'cell_spread.c',
  'cell_tables.c',
  'charge_ends.c',
  'ekf.c',
  'ekf_bank.c',
  'estimate.c',
  'gauge.c',
  'gauge_report.c',
  'pack_kinds.c',
  'process_model.c',
  'resistance.c',
  'saved_state.c',
  'window.c',
)
daemon_sources += gauge_sources

custom_target(
  'gauge-is-pure',
  input: gauge_sources,
  output: 'pure.o',
  depfile: 'pure.o.d',
  command: [check_pure, '@INPUT@', '--', cc.cmd_array()],
  build_by_default: true,
)
