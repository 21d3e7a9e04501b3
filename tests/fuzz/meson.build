# scripts/fuzz links these with libFuzzer. Any other build only compiles them, so that they keep up with the code.
fuzzing = get_option('c_args').contains('-fsanitize=fuzzer-no-link')
fuzzed = {
  'chip': daemon,
  'config': daemon,
  'control': bridge,
  'growatt': bridge,
  'log': daemon,
  'pylontech': bridge,
  'socket': daemon,
}
foreach name, program : fuzzed
  build_target(
    'fuzz-' + name,
    name + '.c',
    target_type: fuzzing ? 'executable' : 'static_library',
    # A target may stand in for some functions of a file whose other functions are linked as they are.
    link_args: fuzzing ? ['-fsanitize=fuzzer', '-Wl,--allow-multiple-definition'] : [],
    include_directories: test_include,
    dependencies: program,
  )
endforeach
