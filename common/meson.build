common_sources = files(
  'clock.c',
  'error.c',
  'fault.c',
  'file_write.c',
  'json_build.c',
  'prompt.c',
  'queue.c',
  'thread.c',
)
subdir('text')
subdir('varlink')

common = declare_dependency(
  link_with: static_library(
    'common',
    common_sources,
    c_args: strict,
    include_directories: include,
    dependencies: [jansson, threads],
  ),
  include_directories: include,
  dependencies: [jansson, threads],
)

subdir('options')
