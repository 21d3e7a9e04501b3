board_configs = configuration_data()
foreach board : [
  'libresolar-15s80',
  'libresolar-16s100',
  'libresolar-c1',
  'ti-bq76920evm',
  'ti-bq76952evm',
  'vesc-vbms16',
]
  text = import('fs').read('../../conf' / board + '.conf')
  board_configs.set_quoted(board.underscorify().to_upper(), text.replace('\n', '\\n'))
endforeach
configure_file(output: 'board_configs.h', configuration: board_configs)

daemon_sources += files(
  'bus_scan.c',
  'calibration.c',
  'config_template.c',
  'interview.c',
  'known_boards.c',
  'probe_report.c',
  'probe_result.c',
)
