# For scripts/bench.
foreach name : ['bare', 'lateness', 'month']
  executable(
    name,
    name + '.c',
    dependencies: name == 'bare' ? [] : daemon,
    build_by_default: false,
  )
endforeach

shared_module(
  'gauge-runner',
  'gauge_runner.c',
  gauge_sources,
  name_prefix: '',
  include_directories: [include, include_directories('../daemon')],
  c_args: '-fno-semantic-interposition',
  dependencies: libm,
  build_by_default: false,
)
