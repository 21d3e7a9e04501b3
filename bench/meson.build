# For scripts/bench.
foreach name : ['bare', 'lateness', 'month']
  executable(
    name,
    name + '.c',
    dependencies: name == 'bare' ? [] : daemon,
    build_by_default: false,
  )
endforeach
