# scripts/fuzz links these with libFuzzer. Any other build only compiles them, so that they keep up with the code.
fuzzing = get_option('c_args').contains('-fsanitize=fuzzer-no-link')
foreach name : ['chip', 'config', 'log', 'socket']
  build_target(
    'fuzz-' + name,
    name + '.c',
    target_type: fuzzing ? 'executable' : 'static_library',
    link_args: fuzzing ? '-fsanitize=fuzzer' : [],
    include_directories: test_include,
    dependencies: daemon,
  )
endforeach
