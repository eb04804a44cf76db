project('ambit', 'c', version: '0.1.0', license: 'MIT', meson_version: '>=1.0',
  default_options: ['c_std=gnu17', 'buildtype=debugoptimized', 'warning_level=2', 'b_pie=true'])

cc = meson.get_compiler('c')
fs = import('fs')

# Dynamic loading costs more than any sandbox layer, so ambit is a static PIE. Sanitizers cannot be.
static = get_option('static') and get_option('b_sanitize') == 'none'

add_project_arguments('-D_GNU_SOURCE', '-DAMBIT_VERSION="@0@"'.format(meson.project_version()), language: 'c')
helper_dir = get_option('libexecdir') / 'ambit'
# A relative path, so that an installed tree can be moved.
helpers_from_bin = run_command('realpath', '--canonicalize-missing', '--relative-to',
  get_option('prefix') / get_option('bindir'), get_option('prefix') / helper_dir, check: true).stdout().strip()
add_project_arguments('-DAMBIT_HELPERS_FROM_BIN="@0@"'.format(helpers_from_bin), language: 'c')
add_project_arguments(cc.get_supported_arguments(
  '-fstack-protector-strong', '-fstack-clash-protection', '-fcf-protection', '-mbranch-protection=standard',
  '-ffunction-sections', '-fdata-sections'), language: 'c')
if get_option('optimization') != '0' and get_option('b_sanitize') == 'none'
  add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=3', language: 'c')
endif
add_project_link_arguments('-Wl,-z,relro,-z,now,-z,noexecstack,--gc-sections', language: 'c')

strict = cc.get_supported_arguments(
  '-Wconversion', '-Wshadow', '-Wformat=2', '-Wundef', '-Wvla', '-Wwrite-strings', '-Wstrict-prototypes',
  '-Wmissing-prototypes', '-Wimplicit-fallthrough', '-Wlogical-op', '-Wduplicated-cond')

if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

subdir('blake3')
libraries = [
  blake3,
  dependency('threads'),
  dependency('libsodium', static: static),
  dependency('jansson', static: static),
  dependency('liblzma', static: static),
]

subdir('src')
# Packed relocations are 25 fewer pages to read at each start.
ambit = executable('ambit', cli_sources, dependencies: core, install: true,
  link_args: static ? ['-static-pie', cc.get_supported_link_arguments('-Wl,-z,pack-relative-relocs')] : [])

# This one runs in sandboxes that hold no libraries, so it is static and never sanitized.
executable('ambit-inside', 'src/helpers/inside/main.c', 'src/cli/args/args.c', 'src/policy/value.c', base_sources,
  include_directories: 'src', c_args: strict, link_args: '-static-pie', override_options: ['b_sanitize=none'],
  dependencies: [dependency('threads'), dependency('jansson', static: true)], install: true, install_dir: helper_dir)

# Helpers link heavy libraries, and start only when a rule needs them.
if get_option('helpers')
  subdir('src/helpers/gateway')
  executable('ambit-gateway', 'src/helpers/gateway/main.c', dependencies: gateway_core, install: true, install_dir: helper_dir)
  subdir('src/helpers/import')
  executable('ambit-import', 'src/helpers/import/main.c', dependencies: import_core, install: true, install_dir: helper_dir)
  subdir('src/helpers/membrane')
  # libfuse fixes the parameters of its callbacks.
  executable('ambit-membrane', membrane_sources, dependencies: [core, dependency('fuse3', version: '>=3.12')],
    c_args: '-Wno-unused-parameter', install: true, install_dir: helper_dir)
endif

subdir('lib')
subdir('man')
subdir('packaging')

if get_option('tests')
  subdir('tests')
endif
if get_option('helpers') and (get_option('tests') or get_option('fuzz'))
  subdir('fuzz')
endif
