daemon_sources = []
daemon_dependencies = [common, libm]
foreach module : [
  'protect',
  'gauge',
  'inverter',
  'afe',
  'hw',
  'sim',
  'config',
  'control',
  'monitor',
  'describe',
  'service',
  'store',
  'replay',
  'simulate',
  'bringup',
  'cli',
]
  subdir(module)
endforeach

daemon = declare_dependency(
  link_with: static_library('daemon', daemon_sources, c_args: strict, dependencies: daemon_dependencies),
  dependencies: daemon_dependencies,
)

bmsd = executable('bmsd', 'main.c', c_args: strict, dependencies: daemon, install: true)
