# For scripts/bench.
foreach name : ['bare', 'lateness', 'month']
  executable(
    name,
    name + '.c',
    include_directories: include_directories('../daemon'),
    dependencies: name == 'bare' ? [] : daemon,
    build_by_default: false,
  )
endforeach
