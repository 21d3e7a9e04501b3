project(
  'bmsd',
  'c',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=c17', 'warning_level=2', 'werror=true', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DBMSD_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments(
    '-Wformat=2',
    '-Wimplicit-fallthrough',
    '-Wmissing-prototypes',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wundef',
    '-Wvla',
    '-Wwrite-strings',
    # Callbacks share a signature, tables leave out zeros, and messages are cut to fit on purpose.
    '-Wno-unused-parameter',
    '-Wno-missing-field-initializers',
    '-Wno-format-truncation',
  ),
  language: 'c',
)
strict = ['-Wconversion', '-Wno-sign-conversion']

# The 32-bit Raspberry Pi OS is built for ARMv6, which has no instructions for 64-bit atomics.
if not cc.links('_Atomic long long count; int main(void) { return count++ != 0; }', name: '64-bit atomics')
  add_project_dependencies(cc.find_library('atomic'), language: 'c')
endif

include = include_directories('include')
jansson = dependency('jansson')
libm = cc.find_library('m')
threads = dependency('threads')

subdir('common')
subdir('daemon')
subdir('client')
subdir('bridge')
subdir('bench')
subdir('conf')
subdir('man')
subdir('systemd')
if get_option('tests')
  subdir('tests')
endif
