page = configuration_data()
foreach name : [
  'index.html',
  'icon.svg',
  'page.css',
  'advice.js',
  'battery.js',
  'dom.js',
  'format.js',
  'pack.js',
  'page.js',
  'past.js',
  'plot.js',
  'problems.js',
]
  # Two question marks could start a trigraph.
  text = import('fs').read('http/page' / name).replace('\\', '\\\\').replace('\n', '\\n').replace('?', '\\?')
  page.set_quoted(name.underscorify().to_upper(), text)
endforeach
configure_file(output: 'page.h', configuration: page)

bridge_sources = files(
  'can/can.c',
  'can/frames.c',
  'core/battery.c',
  'core/battery_limits.c',
  'core/bridge_config.c',
  'core/bridge_option_table.c',
  'core/compare_packs.c',
  'core/event_queue.c',
  'core/figures.c',
  'core/inverter.c',
  'core/listen.c',
  'core/log.c',
  'core/messages.c',
  'core/pack.c',
  'core/pack_text.c',
  'core/reply_cache.c',
  'core/site.c',
  'core/state_file.c',
  'http/http.c',
  'http/metrics.c',
  'modbus/modbus.c',
  'modbus/sunspec.c',
  'mqtt/caps.c',
  'mqtt/mqtt.c',
  'mqtt/publisher.c',
  'mqtt/topics.c',
  'nut/nut.c',
  'nut/protocol.c',
  'nut/ups.c',
  'rs485/growatt.c',
  'rs485/growatt_map.c',
  'rs485/module.c',
  'rs485/pylontech.c',
  'rs485/rs485.c',
  'rs485/scanner.c',
  'rs485/serial_port.c',
  'setup/draft.c',
  'setup/makes.c',
  'setup/port.c',
  'setup/setup.c',
  'setup/udev_rule.c',
)
bridge_include = include_directories('.')
bridge_dependencies = [common, libm, options]
foreach name : ['libmicrohttpd', 'libmodbus', 'libmosquitto']
  bridge_dependencies += dependency(name, include_type: 'system')
endforeach

bridge = declare_dependency(
  link_with: static_library(
    'bridge',
    bridge_sources,
    c_args: strict,
    include_directories: bridge_include,
    dependencies: bridge_dependencies,
  ),
  include_directories: bridge_include,
  dependencies: bridge_dependencies,
)

bmsd_bridge = executable('bmsd-bridge', 'main.c', c_args: strict, dependencies: bridge, install: true)

configure_file(
  input: '../systemd/bmsd-bridge.service.in',
  output: 'bmsd-bridge.service',
  configuration: {'bridge': get_option('prefix') / get_option('bindir') / 'bmsd-bridge'},
  install_dir: 'lib/systemd/system',
)
install_data('../systemd/bmsd-bridge.sysusers', rename: 'bmsd-bridge.conf', install_dir: 'lib/sysusers.d')
install_data('../systemd/bmsd-bridge.tmpfiles', rename: 'bmsd-bridge.conf', install_dir: 'lib/tmpfiles.d')
install_data(
  '../systemd/nut-driver-bmsd.conf',
  rename: 'bmsd-bridge.conf',
  install_dir: 'lib/systemd/system/nut-driver@bmsd.service.d',
)
install_data(
  '../conf/bridge.conf',
  '../conf/bridge-alerts.yml',
  '../conf/bridge-reference.conf',
  install_dir: get_option('datadir') / 'doc' / 'bmsd' / 'examples',
)

foreach manual : ['bmsd-bridge.8', 'bmsd-bridge.conf.5']
  custom_target(
    manual,
    input: '../man' / manual + '.scd',
    output: manual,
    command: find_program('scdoc', native: true),
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + manual.split('.')[-1],
  )
endforeach
