interface_tables = executable(
  'interface-tables',
  files('tables.c', '../../bridge/core/bridge_option_table.c'),
  include_directories: bridge_include,
  dependencies: daemon,
)

# Meson is written in Python, so this needs nothing more.
test(
  'interface',
  find_program('python3', native: true),
  args: ['-B', files('run.py')],
  env: {'BMSD_BUILD': meson.project_build_root()},
  depends: [bmsd, bmsctl, bmsd_bridge, interface_tables, shim],
  timeout: 300,
)
